"""The traffic that the installed rules can put on each link, from the switches' tables alone."""

from collections import Counter, defaultdict

from controller.model.elements import OUTSIDE, Link, Port
from controller.model.queues import STEERED_LABELS
from controller.rules.tunnels import is_flow_ingress
from simulator.routers import FAR
from tests.sequences.meter_ids import purpose
from tests.sequences.packets import STRANGER


class Loads:
    """A link may be over its capacity only because it has just shrunk, or by senders that the
    controller cannot stop."""

    def __init__(self, world):
        self._world = world
        self._ceilings = {}  # the most that each link has had room for since the last rest
        self.last_senders = {}  # as of the last check
        # Rules may be about that the controller cannot know of: those of a switch that it has given
        # up on, or of a repair that it was killed before storing.
        self.is_excused = False
        self.is_inherited = False  # whether some switch may hold rules of an earlier controller

    def senders(self):
        """For each link, the bit/s that each flow can send there, and the switches it uses."""
        world, fabric = self._world, self._world.fabric
        found = defaultdict(dict)
        for dpid, switch in fabric.switches.items():
            for rule in switch.rules.values():
                is_for_fragments = rule.match and rule.match[0][0].startswith("ct_")  # as its twin
                if rule.table != 1 or rule.meter is None or is_for_fragments:
                    continue
                meter_index, use = purpose(world, dpid, rule.meter, rule.match)
                header = {"eth_src": STRANGER, **dict(rule.match)}
                sender = fabric.host(header["eth_src"])
                if use > 1 or (sender and sender.port.dpid != dpid):
                    continue
                if dict(rule.actions).get("eth_dst", "").startswith(STEERED_LABELS):
                    continue  # it reserves nothing
                rate = switch.meters[rule.meter].kbps * 1000 - 999  # it was rounded up
                journey = fabric.trace(header, Port(dpid, 99), table=1, first=rule)
                switches = {item.dpid for item in journey.used}
                # A flow between switches reserves no host port.
                exits = [Link(port, OUTSIDE) for port, _ in journey.arrivals if sender]
                sent = Counter(dict.fromkeys((*journey.links, *exits), rate))
                for later, most, links in self._beyond_routers(header, journey, rule, rate):
                    switches |= {item.dpid for item in later.used}
                    sent.update(dict.fromkeys(links, most))
                for link, amount in sent.items():
                    if amount > found[link].get(meter_index, (0,))[0]:
                        found[link][meter_index] = amount, switches
        return found

    def _beyond_routers(self, header, journey, first, rate):
        """Where the same flow's rules take a packet from its first router on, and at what rate."""
        world, fabric = self._world, self._world.fabric
        ends = [header.get(f"ipv4_{x}", header.get(f"ipv6_{x}", "")) for x in ("src", "dst")]
        src, dst = (each.split("/")[0] for each in ends)
        way = fabric.routers.way(src, dst) if src.startswith(FAR) and dst.startswith(FAR) else []
        if not way or [host.mac for host in way[0]] != [header["eth_src"], header["eth_dst"]]:
            return
        header = {name: value for name, value in header.items() if name != "vlan_vid"}
        header |= {name: value.split("/")[0] for name, value in header.items() if "ipv" in name}
        for sender, receiver in way[1:]:
            header |= {"eth_src": sender.mac, "eth_dst": receiver.mac}
            has_arrived, journey = journey.arrivals, fabric.trace(header, sender.port, table=1)
            rule = journey.used[0] if journey.used else None
            if not has_arrived or not rule or not is_flow_ingress(rule):
                return
            if rule.meter is None and rule.dpid != first.dpid:
                return
            if rule.meter is not None:
                if len({purpose(world, x.dpid, x.meter, x.match) for x in (rule, first)}) > 1:
                    return
                rate = min(rate, fabric.switches[rule.dpid].meters[rule.meter].kbps * 1000 - 999)
            world.seen["load followed through a router"] += 1
            yield journey, rate, [*journey.links, *(Link(x, OUTSIDE) for x, _ in journey.arrivals)]

    def _capacity(self, link):
        """A switch that is out of reach cannot report a change of speed."""
        return max(self._world.fabric.capacity(link), self._world.network.capacity.get(link, 0))

    def ceiling(self, link):
        return max(self._ceilings.get(link, 0), self._capacity(link))

    def note_capacities(self):
        for port in self._world.fabric.speed:
            link = Link(port, self._world.fabric.peer.get(port, OUTSIDE))
            self._ceilings[link] = max(self._ceilings.get(link, 0), self._capacity(link))

    def check(self):
        """Between any two updates of the switches."""
        if not self.is_excused:
            self.last_senders = self.senders()
            for link, senders in self.last_senders.items():
                ceiling = self.ceiling(link)
                assert _total(senders) <= ceiling, f"{link} is overloaded by {senders}"
                self._world.seen["link shared up to its capacity"] += (
                    len(senders) > 1 and _total(senders) > 0.9 * ceiling
                )

    def check_at_rest(self, faulty):
        """With the cables as they are; with each one cut, which puts backups to use; and with all
        of them mended, which frees rules that could not be taken out."""
        fabric, ledger = self._world.fabric, self._world.ledger
        self.is_inherited &= bool(faulty)
        self.is_excused &= bool(faulty)
        if self.is_excused:
            return
        self._world.seen["held across a restart"] += self.is_inherited and bool(ledger.held)
        self._ceilings = {}
        dark, mute = fabric.dark, fabric.mute
        has_groups = any(switch.groups for switch in fabric.switches.values())
        cuts = [(dark | {*x}, mute) for x in fabric.links() if has_groups and x.src < x.dst]
        for fabric.dark, fabric.mute in [(set(), set()), *cuts, (dark, mute)]:
            for link, senders in self.senders().items():
                assert _total(senders) <= ledger.taken(link), f"{link} counts as free: {senders}"
                if _total(senders) > self._capacity(link):
                    is_known = link in self._world.network.capacity
                    beyond_reach = all(
                        switches & faulty or meter_index in ledger.pending_teardown
                        for meter_index, (_, switches) in senders.items()
                    )
                    assert beyond_reach or (faulty and not is_known), f"{link}: {senders}"
                    self._ceilings[link] = max(self._ceilings.get(link, 0), _total(senders))
        # A switch that was emptied gets rules pending teardown back, until their ingress lets go.
        stuck = map(ledger.installed_by, ledger.pending_teardown)
        for link, amount in sum(map(Counter, stuck), Counter()).items():
            self._ceilings[link] = max(self._ceilings.get(link, 0), amount)
        self.note_capacities()


def _total(senders):
    return sum(rate for rate, _ in senders.values())
