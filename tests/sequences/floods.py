"""What must hold of broadcast, multicast and unknown unicast, from the switches' tables alone."""

import itertools
from collections import Counter

from controller.model.elements import OUTSIDE, Link, Port
from simulator.wires import BROADCAST
from tests.routing.oracle import simple_paths
from tests.sequences.large import MARKED_SENDER
from tests.sequences.meter_ids import BEST_EFFORT, meter_id
from tests.sequences.packets import NOT_IP, STRANGER

GROUPS = ["239.1.1.1", "ff05::2:1"]
NOBODY = "00:00:00:00:00:98"
_FOR_ALL = [
    {"eth_dst": BROADCAST, "eth_type": NOT_IP},
    {"eth_dst": NOBODY, "eth_type": NOT_IP, "vlan_vid": 0x1007},
]


def _stream(group):
    if ":" in group:
        return {"eth_dst": "33:33:00:02:00:01", "eth_type": 0x86DD, "ipv6_dst": group}
    return {"eth_dst": "01:00:5e:01:01:01", "eth_type": 0x0800, "ipv4_dst": group}


def _is_wanted(header, host):
    group = header.get("ipv4_dst") or header.get("ipv6_dst")
    return group is None or group in host.groups or host.is_router


class Floods:
    def __init__(self, world, loads):
        self._world, self._fabric, self._loads = world, world.fabric, loads
        self._turn = itertools.count()
        self._faulty_since_rest = set()
        self._were_edges = set()  # since the last rest

    def _headers(self):
        joined = [x for x in GROUPS if any(x in host.groups for host in self._fabric.hosts)]
        return [*_FOR_ALL, *map(_stream, joined or GROUPS[:1])]

    def check(self):
        """Between any two updates: no loop, no duplicate, and no way past a reservation's meter.
        A loop or a duplicate shows from anywhere in its part, so the senders take turns."""
        fabric = self._fabric
        self._faulty_since_rest |= {dpid for dpid, x in fabric.switches.items() if x.is_faulty}
        self._were_edges |= self._world.network.edges
        turn = next(self._turn)
        src, other = (fabric.hosts[(turn + n) % len(fabric.hosts)] for n in (0, 1))
        for header in (*self._headers(), {"eth_dst": other.mac, "eth_type": NOT_IP}):
            header = {"eth_src": src.mac if turn % 7 else STRANGER, **header}
            journey = fabric.trace(header, src.port)  # which fails if it loops
            copies = Counter(port for port, _ in journey.arrivals)
            copies.update((link, *seen.items()) for link, seen in journey.hops)
            if not self._were_edges.isdisjoint(link.src for link in journey.links):
                continue  # a dead cable has come to life, into a switch that has old rules for it
            assert max(copies.values(), default=1) == 1, f"{header} arrives twice: {journey}"
            if header["eth_dst"] != other.mac:
                # In a large network, it takes a rule of the sender's switch to prevent that.
                may_echo = header["eth_dst"] == NOBODY and self._may_lack_rules(src.port.dpid)
                assert may_echo or src.port not in copies, f"{header} comes back: {journey}"
                self._is_held_out_of_reservations(header, journey)
        for dpid in fabric.switches:
            fabric.trace(header, Port(dpid, 99), table=2)  # unicast that is under way

    def _may_lack_rules(self, dpid):
        is_faulty = dpid in self._faulty_since_rest or dpid in self._world.suspect
        return is_faulty or self._loads.is_inherited

    def _is_held_out_of_reservations(self, header, journey):
        world = self._world
        for link in () if self._loads.is_inherited else self._loads.last_senders:
            if link.src in self._fabric.lately_queued:
                continue
            switch, passed = self._fabric.switches[link.src.dpid], journey.meters.get(link.src)
            meter = meter_id(world, *link.src, BEST_EFFORT)
            is_sound = switch.dpid not in self._faulty_since_rest  # a retry takes a while
            is_able = switch.tables > 100 and is_sound and meter in switch.meters
            is_left = link.dst == OUTSIDE and all(x.port != link.src for x in self._fabric.hosts)
            if passed is not None and is_able and not is_left and switch.dpid not in world.suspect:
                assert meter in passed, f"{header} is not held back on {link}: {journey}"
                world.seen["flood held out of a reservation"] += 1
                # What a directory floods back by its ingress port passes that port's meter first.
                if switch.has_extensions and header["eth_dst"] != NOBODY:
                    others = {
                        meter_id(world, *x, BEST_EFFORT) for x in self._fabric.ports[switch.dpid]
                    }
                    assert others & {*passed} == {meter}, f"others' meters drop {header} for {link}"

    def check_at_rest(self, faulty):
        """Each frame reaches, unchanged and without the controller, just those who want it."""
        world, fabric = self._world, self._fabric
        self._faulty_since_rest &= faulty
        self._were_edges = {x for x in self._were_edges if x.dpid in faulty}
        if faulty or any(switch.tables < 7 for switch in fabric.switches.values()):
            return
        links = fabric.links()
        cables = [link for link in links if link.reverse in links]
        self._no_host_can_forge_a_mark_or_use_a_label()
        for src, header in itertools.product(fabric.hosts, self._headers()):
            header = {"eth_src": src.mac, **header}
            journey = fabric.trace(header, src.port)
            if header["eth_dst"] == NOBODY and not self._can_mark():
                assert not journey.arrivals, journey
                assert (src.port, 2) in journey.punts, f"the controller is not given {header}"
                world.seen["unknown unicast left to the controller"] += 1
                continue
            assert all(x.keys() == header.keys() for _, x in journey.hops), f"{header} is tagged"
            assert all(arrived == header for _, arrived in journey.arrivals), journey
            reached = {port for port, _ in journey.arrivals}
            for dst in (host for host in fabric.hosts if host.port != src.port):
                paths = list(simple_paths(cables, src.port.dpid, dst.port.dpid))
                if _is_wanted(header, dst) and paths:
                    assert dst.port in reached, f"{header} does not reach {dst}: {journey}"
                    world.seen["stream delivered"] += header["eth_type"] != NOT_IP
                elif dst.port not in world.wires.listened_at:
                    assert dst.port not in reached or _is_wanted(header, dst), (
                        f"{dst} gets {header}"
                    )
                    world.seen["stream withheld"] += bool(paths)
            if header["eth_dst"] == BROADCAST and not world.network.bypassed:
                self._takes_the_widest_cables(journey, cables, src)

    def _can_mark(self):
        """Whether every switch can, and cables that are in service lead round every bridge."""
        fabric, network = self._fabric, self._world.network
        links, avoided = fabric.links(), {*fabric.bridged, *network.bypassed, *network.faulty}
        sound = [x for x in links if avoided.isdisjoint((*x, x.src.dpid, x.dst.dpid))]
        cables = [link for link in sound if link.reverse in sound]
        bridged = [link for link in links if link.src in fabric.bridged]
        if not all(list(simple_paths(cables, x.src.dpid, x.dst.dpid)) for x in bridged):
            self._world.seen["no way round a bridge"] += 1
            return False
        self._world.seen["marks kept off a bridge"] += bool(bridged)
        return all(switch.has_extensions for switch in fabric.switches.values())

    def _no_host_can_forge_a_mark_or_use_a_label(self):
        fabric = self._fabric
        rules = (rule for switch in fabric.switches.values() for rule in switch.rules.values())
        transit = {x for x in rules if (x.table, x.priority) == (0, 20)}
        labels = sorted({dict(rule.match)["eth_dst"] for rule in transit})
        for src in fabric.hosts:
            for dst in (BROADCAST, NOBODY, fabric.hosts[0].mac):
                forged = {"eth_src": MARKED_SENDER, "eth_dst": dst, "eth_type": NOT_IP}
                journey = fabric.trace(forged, src.port)
                assert not journey.hops + journey.arrivals, f"{forged} is forwarded: {journey}"
            for label in labels[:3]:
                header = {"eth_src": src.mac, "eth_dst": label, "eth_type": NOT_IP}
                journey = fabric.trace(header, src.port)
                assert transit.isdisjoint(journey.used), f"{header} enters a path: {journey}"

    def _takes_the_widest_cables(self, journey, cables, src):
        def width(path):
            both_ways = (each for link in path for each in (link, Link(link.dst, link.src)))
            return min(map(self._fabric.capacity, both_ways), default=0)

        for dpid in {link.dst.dpid for link in journey.links}:
            [taken] = simple_paths(journey.links, src.port.dpid, dpid)
            paths = list(simple_paths(cables, src.port.dpid, dpid))
            bridged = self._fabric.bridged
            if paths := [x for x in paths if bridged.isdisjoint(link.src for link in x)]:
                assert width(taken) == max(map(width, paths)), f"{taken} is not the widest"
