"""What must hold of steered traffic, from the switches' tables alone."""

import math
import re
from collections import Counter

from controller.rules.items import Rule
from tests.routing.oracle import simple_paths
from tests.sequences.best_effort import meter_on
from tests.sequences.meter_ids import BEST_EFFORT, meter_id
from tests.sequences.queues import is_in_flow_queue, is_queued
from tests.sequences.talkers import PAIR
from tests.traffic.fairness import filled
from topology.rates import parse_rate

STEERED = 17  # the priority of a steered pair's transit rules
IN_FLIGHT = 1.2
LIGHTEST = 32_000
UNNOTICED = 0.055
"""A pair with less than this share of its port's traffic may not be found."""
BUSY, BUSY_IF_POLICED = 0.74, 0.34
GAIN = 1.4
"""The documented quarter more, on a path that offers nine tenths of the best."""


def _entry(journey):
    return next((x for x in journey.used if isinstance(x, Rule) and x.table == 1), None)


def is_steered(journey):
    entry = _entry(journey)
    return entry is not None and entry.priority == PAIR and entry.goto is None


class Steering:
    def __init__(self, world):
        self._world, self._fabric, self._talkers = world, world.fabric, world.talkers
        self._last_event = 0
        self.escort(False)

    def escort(self, is_undisturbed):
        """While nothing but steering happens, no packet may be lost."""
        self._is_undisturbed, self._last, self._under_way = is_undisturbed, {}, []

    def check(self):
        """Between any two updates."""
        for pair in self._talkers.limits:
            header, journey = self._talkers.journey(pair)  # which fails if it loops
            if is_steered(journey):
                self._passes_every_meter(header, journey)
                assert not is_in_flow_queue(journey), f"{header} is steered into the flows' queue"
            if self._is_undisturbed:
                self._arrives(pair, header, journey)

    def _passes_every_meter(self, header, journey):
        world = self._world
        for port, passed in journey.meters.items():
            if meter_on(world, port) and port.dpid not in world.suspect:
                assert meter_id(world, *port, BEST_EFFORT) in passed, (
                    f"{header} is not held: {port}"
                )
                world.seen["steered traffic held back"] += 1

    def _arrives(self, pair, header, journey):
        world, wanted = self._world, [(self._fabric.host(pair[1]).port, header)]
        if (before := self._last.get(pair)) is not None:
            assert journey.arrivals == wanted, f"{header} is lost in a move: {journey}"
            if before != journey.hops:
                world.seen["steered under escort"] += 1
                self._under_way += [(world.now, wanted, *hop) for hop in before]
        if journey.arrivals == wanted:
            self._last[pair] = journey.hops
        self._under_way = [x for x in self._under_way if world.now - x[0] <= IN_FLIGHT]
        for _, arrivals, link, labelled in self._under_way:
            assert self._fabric.trace(labelled, link.dst).arrivals == arrivals, "lost under way"

    def check_reasons(self):
        """A pair that cannot have its demand moves only for a quarter more. The events give both
        rates to two digits. And no switch is blamed for a table that steering's rules fill."""
        for event in self._world.events.after(self._last_event):
            if event.type == "switch.refusing":
                assert event.about["dpid"] not in self.switches_in_use(), "steering must go first"
            if told := re.search("it had (.*), and (.*) is the most on offer", event.message):
                had, offered = map(parse_rate, told.groups())
                assert offered >= 1.13 * had, f"for too little gain: {event.message}"
                self._world.seen["steered to the best on offer"] += 1
        self._last_event = self._world.events.last_id

    def switches_in_use(self):
        return [
            dpid
            for dpid, switch in self._fabric.switches.items()
            if any(rule.priority in (PAIR, STEERED) for rule in switch.rules.values())
        ]

    def some_steered_link(self, rng):
        journeys = (self._talkers.journey(pair)[1] for pair in self._talkers.limits)
        links = [link for journey in filter(is_steered, journeys) for link in journey.links]
        return rng.choice(links) if links else None

    def check_repaired(self):
        """Straight after a cut, before any counter has been read."""
        world = self._world
        if world.network.trouble or world.loop.failing_for() or world.stalled:
            return
        for pair in self._talkers.limits:
            header, journey = self._talkers.journey(pair)
            assert journey.arrivals or not is_steered(journey), f"{header} is left on a cut"
        world.seen["steered traffic repaired"] += 1

    def check_settled(self):
        """With every switch in order. A flow that takes a pair's packets is not steering's."""
        journeys = {pair: self._talkers.journey(pair)[1] for pair in self._talkers.limits}
        entries = [_entry(journey) for journey in journeys.values()]
        if any(entry is None or entry.priority > PAIR for entry in entries):
            return
        ports = [{self._fabric.host(mac).port for mac in pair} for pair in journeys]
        if not all(map(self._ways, journeys)) or any(len(ends) < 2 for ends in ports):
            return
        paths = {pair: journey.links for pair, journey in journeys.items()}
        shares = self._talkers.shares(paths)
        if min(shares.values()) <= LIGHTEST:
            return
        for pair, journey in journeys.items():
            assert dict(journey.arrivals).keys() == {self._fabric.host(pair[1]).port}, journey
            assert not is_steered(journey) or journey.links in self._ways(pair), "it is drained"
            port = self._talkers.host_links(pair)[0]
            beside = sum(x for key, x in shares.items() if self._talkers.host_links(key)[0] == port)
            if shares[pair] > UNNOTICED * beside:
                self._no_better_way(pair, paths, shares)
        self._world.seen["steering settled"] += any(map(is_steered, journeys.values()))

    def _ways(self, pair):
        ends = [self._fabric.host(mac).port.dpid for mac in pair]
        drained = self._world.network.bypassed - set(ends)
        paths = simple_paths(self._fabric.links(), *ends)
        return [x for x in paths if not any({*link, link.dst.dpid} & drained for link in x)]

    def _no_better_way(self, pair, paths, shares):
        talkers, share, others = self._talkers, shares[pair], Counter()
        for other in paths.keys() - {pair}:
            others.update(dict.fromkeys((*paths[other], *talkers.host_links(other)), shares[other]))
        reserved, own = self._world.ledger.reserved, (*paths[pair], *talkers.host_links(pair))
        policed = {x for x in reserved if not is_queued(self._fabric, x)}
        seems_held_back = talkers.limits[pair] < math.inf and any(
            others[x] + share >= talkers.room(x) * (BUSY_IF_POLICED if x in policed else BUSY)
            for x in own
        )
        ends = {each: talkers.host_links(each) for each in paths}
        demand = filled(ends, talkers.room, dict.fromkeys(paths, math.inf))[pair]
        for way in self._ways(pair):
            free = [talkers.room(x) - others[x] for x in (*way, *talkers.host_links(pair))]
            most = min(*free, talkers.limits[pair], demand)
            assert most < GAIN * share, f"{pair} has {share} on {paths[pair]}, not {most} on {way}"
            is_shorter = len(way) < len(paths[pair]) and not seems_held_back
            fits = min(free[:-2], default=math.inf) > 1.1 * share
            assert not (is_shorter and fits), f"{pair} fits its {share} on {way}"
