"""What must hold whenever the world has come to rest."""

import itertools
import math
from collections import Counter
from dataclasses import replace

from controller.model.account import REARRANGEMENT
from controller.model.elements import OUTSIDE, Address, End, Link, Port
from controller.rules.items import Group, Meter, Rule
from controller.rules.layout import Priority
from controller.rules.tunnels import transit_rules
from controller.rules.vlans import is_vlan_egress
from simulator.switch import CONTROLLER, IN_PORT
from simulator.wires import BROADCAST
from tests.routing.oracle import (
    Question,
    after_cut,
    are_disjoint,
    links_of,
    load_of,
    passes_via,
    simple_paths,
    total_load,
)
from tests.routing.over_time import cables_of, is_closed, partners, peak_load, span_of
from tests.sequences.best_effort import policer_kbps
from tests.sequences.cables import watched_cables
from tests.sequences.fragments import check_fragments
from tests.sequences.large import Strangers, has_no_way, on_default_route
from tests.sequences.maintenance import windows_of
from tests.sequences.meter_ids import (
    BEST_EFFORT,
    FLOW,
    PACKET_IN,
    REVERSE,
    check_lacks_meter,
    check_meters,
    meter_id,
    purpose,
)
from tests.sequences.packets import NEIGHBOUR_TRAFFIC, NOT_IP, packets_of
from tests.sequences.queues import is_queued
from tests.sequences.routers import known_way


def meters_on(journey):
    return [(item.dpid, item.kbps) for item in journey.used if isinstance(item, Meter)]


def is_reserved(journey):
    """Whether a rule of the table of flows took the packet, and sent it into a path."""
    later = [item for item in journey.used if isinstance(item, Rule) and item.table > 1]
    return [(rule.table, rule.priority) for rule in later if not is_vlan_egress(rule)] == [
        (2, Priority.ENTRY)
    ]


def misunderstood(world):
    """How the controller's picture differs from the truth, as far as it can see, if it does."""
    fabric, network = world.fabric, world.network
    responsive = world.responsive()
    if not world.engine.settled:
        return "it has not settled"
    for dpid in fabric.switches:
        if (dpid in responsive) != (dpid in network.switches and not network.is_silent(dpid)):
            return f"switch {dpid}"
    sound = {dpid for dpid in responsive if not fabric.switches[dpid].is_faulty}
    for near, far in fabric.peer.items():
        link = Link(near, far)
        truth = fabric.capacity(link) if fabric.carries(near) else None
        if near.dpid in sound and far.dpid in sound and network.capacity.get(link) != truth:
            return f"link {link}"
    for link in watched_cables(world):
        if not all(map(fabric.carries, link)):
            return f"cable {link}"
    for host in fabric.hosts:
        if host.port.dpid in sound and not knows(network, host):
            return f"host {host}"
    return fabric.routers.misunderstood(world, sound)


def check_delivery(world):
    """With the controller's help, frames arrive once where a path leads, and nowhere else."""
    fabric = world.fabric
    silent = fabric.switches.keys() - world.responsive()
    links = fabric.links()
    sure = [x for x in links if x.reverse in links and not silent & {x.src.dpid, x.dst.dpid}]
    # The controller's copy for a port that it cannot judge may come back through such a switch.
    most = 1 + sum(port.dpid in silent for port in fabric.mute)
    for src in fabric.hosts:
        broadcast = world.wires.follow(src, BROADCAST)
        for dst in (host for host in fabric.hosts if host.port != src.port):
            ends = src.port.dpid, dst.port.dpid
            if not list(simple_paths(links, *ends)):
                arrivals = broadcast + world.wires.follow(src, dst.mac)
                assert dst.port not in arrivals, f"{src} reaches {dst} without a path"
                world.seen["hosts without a path"] += 1
            elif silent.isdisjoint(ends) and list(simple_paths(sure, *ends)):
                copies = broadcast.count(dst.port)
                assert 1 <= copies <= most, f"{src}'s broadcast: {broadcast}, not {dst}"


def knows(network, host):
    known = network.hosts.get(host.mac)
    return known and known.port == host.port and set(known.ips) >= set(host.ips)


def _is_bounded(request):
    return request.max_hops is not None or request.max_latency_ms is not None


class Inspection:
    """While a switch is out of reach or full, what depends on that switch is excused."""

    def __init__(self, world):
        self.world, self.fabric, self.engine = world, world.fabric, world.engine
        self.network, self.ledger = world.network, world.ledger
        self.flows = list(self.ledger.flows.values())
        self.active = [flow for flow in self.flows if flow.reservation]
        self.scheduled = [x for x in self.flows if x.placement and not x.has_started]
        self.load = total_load(self.active)
        self.full = {x.dpid for x in self.fabric.switches.values() if x.is_faulty}
        self.silent = self.fabric.switches.keys() - world.responsive()
        self.used = set()
        self.delivered = []  # the flows whose packets were seen to arrive

    def run(self):
        self.no_link_is_over_reserved()
        self.the_store_holds_the_ledger()
        check_meters(self.world, self.active)
        for flow in self.active:
            self.constraints_hold(flow)
            self.packets_follow_the_route(flow)
        for flow in self.scheduled:
            if known_way(self.network, flow.request):
                self.constraints_hold(flow)
            if flow.starts_at <= self.world.time + 5:
                two_way = bool(flow.reverse_rate)
                self.used.update(
                    transit_rules(flow.placement, self.network, two_way=two_way).transit
                )
        self.best_effort_traffic_takes_a_shortest_path()
        for flow in () if self.full else self.flows:
            if flow.placement is None:
                self.would_not_fit(flow)
            elif flow.has_started or known_way(self.network, flow.request):
                self.no_better_place(flow)
        if not self.full and not self.silent:
            self.protected_hosts_keep_resolving_each_other()
            self.used |= check_fragments(self.world, self.delivered)
            self.nothing_is_orphaned()

    def no_link_is_over_reserved(self):
        assert self.ledger.reserved == dict(self.load)
        assert not self.ledger.undecided
        assert not self.ledger.held_for(REARRANGEMENT)
        assert self.silent or self.full or not (self.ledger.held or self.ledger.pending_teardown)
        self.world.seen["bandwidth held"] += bool(self.ledger.held)
        for link, load in self.load.items():
            assert load <= self.network.capacity.get(link, 0), f"{link} is over-reserved"
            if not any(end.dpid in self.silent for end in link):
                assert load <= self.fabric.capacity(link), f"{link} is over-reserved"

    def the_store_holds_the_ledger(self):
        stored = {flow.id: flow for flow in self.world.store.saved.flows}
        assert stored == {flow.id: flow._replace(cause="restored") for flow in self.flows}
        assert self.silent or self.full or not self.world.store.saved.held, "a record is left over"

    def _end(self, name):
        """Where an end is, as far as the controller can know."""
        if name.startswith("s"):
            return End(int(name[1:])) if int(name[1:]) in self.network.switches else None
        host = self.network.owner(Address(name))
        return host and End(*host.port, host.mac)

    def questions(self, flow, preemptible=(), rate=None):
        """One for each segment. Each leaves room for all the others on every link, since only
        then is the controller sure to find a way."""
        way, rate = known_way(self.network, flow.request) or [], rate or flow.rate
        others = (len(way) - 1) * (rate + (flow.request.reverse_rate or 0))
        start, end = span_of(flow)
        if flow.has_started and not flow.placement:  # any time at all is better than waiting
            end = self.world.time
        rivals = [x for x in self.flows if x is not flow and x not in preemptible]
        load = peak_load(rivals, start, end) + Counter(self.ledger.held)
        apart = [link for x in partners(self.flows, flow.id, flow.request) for link in cables_of(x)]
        spare = {link: x - load[link] - others for link, x in self.network.capacity.items()}
        windows, soonest = windows_of(self.world), max(start, self.world.time)
        spare |= {x: 0 for x in spare if windows and is_closed(x, windows, soonest, end)}
        # A booking keeps a link that is down during maintenance, if it starts after that.
        own = (*flow.placement.links, *flow.placement.backup) if flow.placement else ()
        latency = {link: self.fabric.delay.get(link.src) for link in (*spare, *own)}
        closed = (self.network.drained | self.silent) - {end.dpid for x in way for end in x}
        facts = spare, latency, closed, apart, self.fabric.risks
        return [Question(flow.request, *ends, rate, *facts) for ends in way]

    def constraints_hold(self, flow):
        request, segments, questions = (
            flow.request,
            flow.placement.segments,
            self.questions(flow),
        )
        ends = [(question.src, question.dst) for question in questions]
        assert [x[:2] for x in segments] == ends, f"{flow.id} has the wrong ends"
        for src, dst, links, backup, _ in segments:
            for path in [links, backup] if flow.placement.backup else [links]:
                stops = [src.dpid, *(link.dst.dpid for link in path)]
                assert stops == [*(link.src.dpid for link in path), dst.dpid]
                assert len(set(stops)) == len(stops)
            assert are_disjoint(request, links, backup)
            assert request.protect or not backup
        for paths in itertools.product(*({x.links, x.backup or x.links} for x in segments)):
            assert all(x.obeys(sum(paths, ())) for x in questions), f"{flow.id} breaks a constraint"
        assert all(passes_via(request, x.switches) for x in flow.placement.legs), "via is missed"
        self.world.seen["via passed"] += bool(request.via)
        self.world.seen["no switch shared"] += request.disjoint == "switches" and bool(backup)
        crossings = [link for x in segments for link in x.links]
        self.world.seen["router crossed"] += len(segments) > 1
        self.world.seen["two routers crossed"] += len(segments) > 2
        self.world.seen["link crossed twice"] += len(set(crossings)) < len(crossings)
        if request.rate == "auto":
            assert request.min_rate <= flow.rate <= request.max_rate
        else:
            assert flow.rate == request.rate

    def packets_follow_the_route(self, flow):
        fabric, (_, _, links, backup, _) = self.fabric, flow.placement
        switches = {end.dpid for end in flow.placement.ends} | {x.dst.dpid for x in links + backup}
        if not self.engine.reports.status(flow).confirmed:
            assert self.silent or self.full, f"{flow.id} is never confirmed"
            # A flow that an undo has put back waits for rules pending teardown in its place.
            if switches & (self.silent | self.full) or self.ledger.held.keys() & load_of(flow):
                return
        broken = [x for x in links_of(flow) if OUTSIDE not in x and not fabric.carries(x.src)]
        if broken or switches & self.world.suspect:
            assert switches & (self.silent | self.full)
            return
        for packet in packets_of(flow, self.network.hosts.values()):
            if not all(map(fabric.carries, (packet.enters, packet.leaves))):
                return
            if packet.table == 0 and packet.enters.dpid in self.full | self.silent:
                packet = packet._replace(table=1)  # the host's own rule may be missing
            self._follow(flow, packet, packet.links)
            for cut, link in enumerate(packet.links if backup else ()):
                fabric.dark.update(link)
                self._follow(flow, packet, after_cut(packet.links, packet.backup, cut))
                fabric.dark.difference_update(link)
                self.world.seen[f"failed over at hop {min(cut, 2) + 1}"] += 1
        self.delivered.append(flow)

    def _follow(self, flow, packet, route):
        journey = self.fabric.trace(packet.header, packet.enters, packet.table)
        self.used.update(journey.used)
        dpid = packet.enters.dpid
        has_meter = self._has_meter(dpid, flow.meter_index, REVERSE if packet.is_reverse else FLOW)
        policed = has_meter and packet.is_metered
        # Hosts behind one port hear each other without the switch.
        arrivals = [(packet.leaves, packet.header)] if packet.enters != packet.leaves else []
        assert journey.links == route, f"{flow.id} strays from its route: {journey}"
        assert journey.arrivals == arrivals, f"{flow.id} does not arrive: {journey}"
        assert is_reserved(journey), f"{flow.id} goes as best-effort traffic"
        assert not journey.punts
        assert meters_on(journey) == [(dpid, math.ceil(packet.rate / 1000))] * policed, flow.id
        self.world.seen["packet policed" if policed else "packet not policed"] += 1
        has_few = self.fabric.switches[dpid].max_meter <= 1024
        self.world.seen["one of few meters used"] += policed and has_few
        if not has_meter and dpid == flow.placement[packet.is_reverse].dpid:
            assert not self.engine.reports.status(flow).policed, f"{flow.id} is not policed"

    def _has_meter(self, dpid, slot_or_port, use):
        return meter_id(self.world, dpid, slot_or_port, use) is not None

    def protected_hosts_keep_resolving_each_other(self):
        """Each flow must do this by itself. Between two hosts, the highest meter index's
        rules win.
        """
        fabric = self.fabric
        protected = [x for x in self.active if x.placement.backup and x.placement.src.mac]
        for flow in sorted(protected, key=lambda flow: -flow.meter_index):
            segments = [x for each in flow.placement.segments for x in (each, each.reverse)]
            for src, dst, links, backup, _ in filter(lambda x: x.links, segments):
                if all(fabric.carries(link.src) for link in links + backup):
                    entries = [self._resolve(x, src, dst, links, backup) for x in NEIGHBOUR_TRAFFIC]
                    fabric.switches[src.dpid].hidden += tuple(entries)
                    self.world.seen["neighbour traffic protected"] += 1
        for switch in fabric.switches.values():
            switch.hidden = ()

    def _resolve(self, kind, src, dst, links, backup):
        """Return the rule that took the packet."""
        header = {"eth_src": src.mac, "eth_dst": dst.mac, **kind}
        cases = [(link, after_cut(links, backup, cut)) for cut, link in enumerate(links)]
        for dark, route in [((), links), *cases]:
            self.fabric.dark.update(dark)
            journey = self.fabric.trace(header, Port(*src[:2]))
            self.fabric.dark.difference_update(dark)
            self.used.update(journey.used)
            assert journey.links == route, f"{header} is not protected: {journey}"
            assert journey.arrivals == [(dst[:2], header)]
            assert journey.punts == [(src[:2], 1)], "the controller gets no copy to learn from"
            assert len(meters_on(journey)) == self._has_meter(src.dpid, 0, PACKET_IN)
        return journey.used[1]

    def _claimant(self, src, dst):
        """The active flow that takes even the packets that are not IP from one host to another."""
        for keys in ((src.mac, dst.mac), (f"s{src.port.dpid}", f"s{dst.port.dpid}")):
            for flow in self.active:
                request = flow.request
                if not request.match.model_fields_set:
                    ends = (request.src, request.dst)
                    if ends == keys or (request.reverse_rate and ends[::-1] == keys):
                        return flow, ends != keys
        return None, False

    def best_effort_traffic_takes_a_shortest_path(self):
        fabric = self.fabric
        for src, dst in itertools.permutations(fabric.hosts, 2):
            header = {"eth_src": src.mac, "eth_dst": dst.mac, "eth_type": NOT_IP}
            journey = fabric.trace(header, src.port)  # which fails if it loops
            if self.silent or self.full:
                continue
            flow, reverse = self._claimant(src, dst)
            if flow:
                assert is_reserved(journey)
                assert (
                    journey.links == (flow.placement.reverse if reverse else flow.placement).links
                )
                journey = fabric.trace(header, src.port, table=2)
            if has_no_way(self.world, src, dst):
                if not flow:
                    Strangers(self.world).check_at_rest(src, dst)
            elif src.port != dst.port:
                self._judge_best_effort(journey, header, src.port, dst.port)

    def _judge_best_effort(self, journey, header, src, dst):
        paths = list(simple_paths(self.fabric.links(), src.dpid, dst.dpid))
        if not paths:
            assert dst not in dict(journey.arrivals)
            return
        assert journey.arrivals == [(dst, header)], f"{header} does not arrive: {journey}"
        drained = self.network.bypassed - {src.dpid, dst.dpid}
        clear = [x for x in paths if not any({*link, link.dst.dpid} & drained for link in x)]
        if clear:
            assert journey.links in clear, f"{header} crosses what is drained"
            assert len(journey.links) == min(map(len, clear)), f"{header} takes a detour"
        leftovers = [
            (
                link.src.dpid,
                policer_kbps(capacity, self.load[link] * (not is_queued(self.fabric, link))),
            )
            for link in (*journey.links, Link(dst, OUTSIDE))
            if (capacity := self.fabric.capacity(link)) and self._has_meter(*link.src, BEST_EFFORT)
        ]
        assert meters_on(journey) == leftovers, f"{header} is not held to what is left"

    def would_not_fit(self, flow):
        weaker = [
            other
            for other in self.active + self.scheduled
            if other.request.priority < flow.request.priority
            and not (other.has_started and {end.dpid for end in other.placement.ends} & self.silent)
            and other.meter_index not in self.ledger.pending_teardown
        ]
        questions = self.questions(flow, weaker, rate=flow.request.min_rate)
        ends = {end for question in questions for end in (question.src, question.dst)}
        reason = self.engine.flows.why_waiting([flow])[flow.id]
        self.world.seen[f"waiting: {reason.code}"] += 1
        if len(ends) < 2 or {end.dpid for end in ends} & self.silent:
            return
        if reason.code == "no_meter":
            check_lacks_meter(self.world, flow, [(x.src, x.dst) for x in questions], self.active)
            return
        if reason.code == "overlap":  # an address changed hands, and two flows now collide
            rival = self.ledger.flows[reason.facts["flow"]].request
            claimed = [self._claims(request) for request in (rival, flow.request)]
            assert set.intersection(*claimed), "a stale claim"
            return
        paths = [question.paths() for question in questions]
        if len(paths) == 1 or not (_is_bounded(flow.request) or flow.request.via):
            assert not all(paths), f"{flow.id} waits ({reason}), but fits on {paths}"

    def _claims(self, request):
        own = (self._end(request.src), self._end(request.dst))
        return set(map(frozenset, [own, *(known_way(self.network, request) or ())]))

    def _no_shorter_way(self, flow):
        questions, at = self.questions(flow), flow.placement
        if (
            flow.request.protect
            or flow.request.pinned
            or flow.request.via
            or _is_bounded(flow.request)
            or {x.dpid for x in at.ends} & self.silent
        ):
            return
        margin = 0.9 if flow.request.metric == "latency" else 1
        least = sum(min(map(x.length, x.paths()), default=math.inf) for x in questions)
        assert least >= questions[0].length(at.links) * margin, f"{flow.id} could be shorter"

    def no_better_place(self, flow):
        if flow.placement.gateways:
            self._no_shorter_way(flow)
            return
        [question], (src, dst, links, backup, _) = self.questions(flow), flow.placement
        if {src.dpid, dst.dpid} & self.silent or not links:
            return
        margin = 0.9 if flow.request.metric == "latency" else 1
        pairs = question.roomy_pairs() if flow.request.protect else []
        if flow.request.pinned:
            pairs = [
                pair for pair in pairs if pair[0] == links and question.has_room(links, pair[1])
            ]
        assert backup or not pairs, f"{flow.id} could have a backup: {pairs}"
        for option in pairs if backup else [(path,) for path in question.paths()]:
            shorter = question.length(*option) < question.length(links, backup) * margin
            assert flow.request.pinned or not shorter, f"{flow.id} would be shorter on {option}"
        if (backup, links) in pairs:
            is_swapped = question.length(backup) < question.length(links) * margin
            assert not is_swapped, f"{flow.id} runs on the longer of its two paths"
        if not replace(question, closed=self.network.drained).is_open(links + backup):
            assert not question.paths(), f"{flow.id} could leave what is drained"
            assert flow.has_started, f"{flow.id} is booked on what is drained"
            self.world.seen["stuck on what is drained"] += 1

    def nothing_is_orphaned(self):
        """Whatever no flow's packet met must serve a port, link or host that exists."""
        fabric = self.fabric
        links = fabric.links()
        inlets = {link.dst for link in links}
        outlets = {link.src for link in links} | {host.port for host in fabric.hosts}
        for switch in fabric.switches.values():
            metered = {rule.meter for rule in switch.rules.values()}
            for item in set(switch.holdings()) - self.used:
                assert not isinstance(item, Group), f"orphan {item}"
                if isinstance(item, Meter):
                    assert item.id in metered or self._is_idle(item, outlets), f"orphan {item}"
                else:
                    assert self._serves(item, inlets), f"orphan {item}"
        assert not self.engine.rule_stage.sync.unconfirmed, "rules are unconfirmed"
        self.world.seen["checked for orphans"] += 1

    def _is_idle(self, meter, outlets):
        """A port may have no best-effort traffic routed over it, and a switch no hosts to reach."""
        number, use = purpose(self.world, meter.dpid, meter.id)
        if use == 2:
            return (meter.dpid, number) in outlets
        flow = next((flow for flow in self.active if flow.meter_index == number), None)
        return flow and use <= bool(flow.reverse_rate) and flow.placement[use] == End(meter.dpid)

    def _serves_floods(self, rule, port, inlets):
        rules = self.fabric.switches[rule.dpid].rules.values()
        label = dict(rule.match).get("metadata")
        named = {Port(rule.dpid, to) for kind, to in rule.actions if kind == "output"} | {port}
        cabled = inlets | {self.fabric.peer[inlet] for inlet in inlets}
        in_use = {*cabled, *self.fabric.edge_ports, *self.fabric.mute} - self.fabric.dark
        is_led_to = rule.priority < 30 or any(each.metadata == label for each in rules)
        return is_led_to and all(
            x in in_use or x.port in (None, CONTROLLER, IN_PORT) for x in named
        )

    def _leads_to_a_directory(self, rule, mac):
        journey = self.fabric.trace(on_default_route(mac), Port(rule.dpid, 99))
        return any(x.goto == 2 for x in journey.used if isinstance(x, Rule) and x.priority == 21)

    def _serves(self, rule, inlets):
        fields = {name: value for name, value in rule.match if name != "vlan_vid"}
        port = Port(rule.dpid, fields.get("in_port"))
        if is_vlan_egress(rule) or (port.port and rule[1:3] in ((0, 5), (0, 8))):
            return bool(self.network.switches[rule.dpid].vlans)
        if rule.actions[-1:] == (("output", CONTROLLER),) or not fields:
            return port not in self.fabric.dark
        if port.port == CONTROLLER:  # for the probes that check a flow
            return True
        if rule.table > 2 and "eth_src" in fields:
            return self.fabric.host(fields["eth_src"]).port.dpid == rule.dpid
        if rule.table > 2 or rule.priority in (3, 4, 22):
            return self._serves_floods(rule, port, inlets)
        if rule.actions and isinstance(fields.get("eth_dst"), tuple):
            return self._leads_to_a_directory(rule, fields["eth_dst"][0])
        if not rule.actions and "in_port" not in fields and rule.goto != 1:
            return rule.priority != 20  # it is the same on every switch
        if rule.table == 0 and fields.keys() == {"in_port"}:
            return port in inlets
        if rule.table == 0 and fields.keys() == {"in_port", "eth_src"}:
            return self.fabric.host(fields["eth_src"]).port == port
        if rule.priority == 11:  # for a frame that a directory sends back
            beside = self.fabric.switches[rule.dpid].rules[2, 10, rule.match[:1]]
            return beside.actions == (("output", port.port),)
        if rule.table == 2 and (host := self.fabric.host(fields["eth_dst"])):
            header = {**fields, "eth_type": NOT_IP}
            return self.fabric.trace(header, port, table=2).arrivals == [(host.port, header)]
        return False
