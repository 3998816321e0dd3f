"""Heavy traffic that nobody requested, and the counters that show it to the controller."""

from collections import Counter
from functools import partial

from controller.engine import inbox
from controller.model.elements import OUTSIDE, Link
from controller.rules.items import Rule
from controller.traffic.counters import PortCounters
from controller.traffic.pairs import Count
from tests.sequences.best_effort import policer_kbps
from tests.sequences.large import has_no_way
from tests.sequences.packets import NOT_IP
from tests.sequences.queues import is_queued
from tests.traffic.fairness import filled

PAIR, KNOWN = 50, 10  # priorities


class Talkers:
    """Each pair gets its max-min fair share of the way that its packets take."""

    def __init__(self, world):
        self._world, self._fabric = world, world.fabric
        self.limits = {}  # the most that each pair of MACs sends, which is infinite for TCP
        self.has_talked = False
        self._sent, self._received, self._matched = Counter(), Counter(), Counter()

    def journey(self, pair):
        header = {"eth_src": pair[0], "eth_dst": pair[1], "eth_type": NOT_IP}
        return header, self._fabric.trace(header, self._fabric.host(pair[0]).port)

    def host_links(self, pair):
        src, dst = (self._fabric.host(mac).port for mac in pair)
        return Link(OUTSIDE, src), Link(dst, OUTSIDE)

    def room(self, link):
        """The flows send all that they reserve, unless their meters last showed otherwise."""
        world, capacity = self._world, self._fabric.capacity(link)
        if is_queued(self._fabric, link):
            sent = world.engine.network_stage.counters.flows_rate(world.ledger, link)
            return max(capacity - sent, capacity / 100)
        reserved = world.ledger.reserved.get(link, 0)
        return min(capacity, policer_kbps(capacity, reserved) * 1000)

    def shares(self, paths):
        whole = {pair: (*path, *self.host_links(pair)) for pair, path in paths.items()}
        return filled(whole, self.room, self.limits)

    def send(self, seconds):
        if not self.limits:
            return
        switches, self.has_talked = self._fabric.switches, True
        self._matched = Counter(
            {(x, key): n for (x, key), n in self._matched.items() if key in switches[x].rules}
        )
        journeys = {pair: self.journey(pair)[1] for pair in self.limits}
        for pair in self.limits:
            src, dst = map(self._fabric.host, pair)
            if src.port == dst.port:  # the bridge that they share keeps it from the switch
                del journeys[pair]
            elif has_no_way(self._world, src, dst):
                self._world.wires.show(*self.journey(pair))
                del journeys[pair]
        for pair, rate in self.shares({x: each.links for x, each in journeys.items()}).items():
            amount, journey = round(rate * seconds / 8), journeys[pair]
            exits = (Link(port, OUTSIDE) for port, _ in journey.arrivals)
            for link in (self.host_links(pair)[0], *journey.links, *exits):
                self._sent[link.src] += amount
                self._received[link.dst] += amount
            for rule in (item for item in journey.used if isinstance(item, Rule)):
                self._matched[rule.dpid, rule.key] += amount

    def answer(self, output):
        for poll in output.polls.rounds if self.has_talked else ():
            if poll.is_round:
                self._world.order(poll.dpid, partial(self._read_ports, poll.dpid))
        for stats_poll in output.polls.pairs:
            self._world.order(stats_poll.dpid, partial(self._poll_flow_stats, stats_poll))

    def _read_ports(self, dpid):
        ports = self._fabric.ports[dpid]
        counters = {x: PortCounters(self._sent[x], self._received[x], 0, 0) for x in ports}
        self._world.tell(dpid, inbox.PortStats(counters))

    def _poll_flow_stats(self, stats_poll):
        world, dpid = self._world, stats_poll.dpid
        count = Count(world.now, {x.port: self._received[x] for x in self._fabric.ports[dpid]})
        for key, rule in self._fabric.switches[dpid].rules.items():
            fields, kind, amount = dict(rule.match), key[:2], self._matched[dpid, key]
            src, dst = fields.get("eth_src"), fields.get("eth_dst")
            if kind == (1, PAIR):
                count.pairs[src, dst] = amount
            elif kind == (0, KNOWN) and src and fields["in_port"] in stats_poll.ports:
                count.senders[src] = count.senders.get(src, 0) + amount
            elif kind == (2, KNOWN) and (
                stats_poll.receivers is None or dst in stats_poll.receivers
            ):
                count.receivers[dst] = amount
        world.tell(dpid, inbox.FlowStats(dpid, count))
