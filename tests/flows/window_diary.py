"""The diary of bookings, with maintenance windows among its steps."""

import itertools
import math

from controller.engine.maintenance import MaintenanceWindows
from controller.engine.system_clock import SystemClock
from controller.flows import maintenance
from controller.model.events import Events
from controller.model.flow import Placement
from controller.model.maintenance import Maintenance
from controller.model.problems import Problem
from tests.flows.diary import STEPS, Diary
from tests.routing.oracle import load_on, passes_via
from tests.routing.over_time import (
    cables_of,
    check_clear_of,
    is_closed,
    moments,
    partners,
    placement_at,
    span_of,
    stays_of,
)

HORIZON = 300
"""Seconds from now after which no booking, lease or window of a diary starts or ends."""


class WindowDiary(Diary):
    steps = STEPS | {
        "drain": 2,
        "drain_two_paths": 0.5,
        "drain_earliest": 2,
        "cancel": 0.7,
        "approach": 1,
    }

    def _calendar(self):
        events = Events()
        return MaintenanceWindows(self.network, self.bench.ledger, SystemClock(events), events)

    def _settle(self):
        now = self.now
        self.windows = [(x, -math.inf if a <= now else a, b) for x, a, b in self.windows if b > now]
        self._calendar().follow(now)
        super()._settle()
        super()._settle()  # bookings start once the moves that were due have been made

    # The oracle.

    def _inspect(self):
        super()._inspect()
        check_clear_of(self.windows, self.flows, self.now)
        for flow in self.flows:
            for (start, end), at in flow.moves:
                question = self._question(flow.id, flow.request, flow.rate, start, end)
                assert all(question.obeys(x.links) for x in at.legs), f"{flow.id}'s move is barred"
                assert all(passes_via(flow.request, x.switches) for x in at.legs)

    def _check_need(self, flow):
        """From one start or end of maintenance to the next, it has any path that fits."""
        if not (flow.placement and (self.windows or flow.moves)):
            return super()._check_need(flow)
        for start, end in self._pieces(self._gaps(flow)):
            assert flow.has_started, f"{flow.id} is booked for only a part of its time"
            self.seen["will wait"] += 1
            asked = flow.id, flow.request, flow.rate, start, end
            assert not self._question(*asked, displaces=False).paths(), f"{flow.id} would fit"
        return None

    def _gaps(self, flow):
        spans = [span for span, _ in stays_of(flow)]
        ends = [*(start for start, _ in spans[1:]), flow.expires_at or math.inf]
        return [(a[1], end) for a, end in zip(spans, ends, strict=True) if a[1] < end]

    def _pieces(self, spans):
        cut = ([*moments([], *span, self.windows), span[1]] for span in spans)
        return [piece for times in cut for piece in itertools.pairwise(times)]

    def _losses(self, before):
        """The flows that lack a path at some time at which they had one, and those a backup."""
        stuck, unprotected, flows = set(), set(), self.bench.ledger.flows
        for was in before:
            for moment in moments([was, flows[was.id]], self.now):
                had, has = placement_at(was, moment), placement_at(flows[was.id], moment)
                if had and not has:
                    stuck.add(was.id)
                elif had and had.backup and not has.backup:
                    unprotected.add(was.id)
        return sorted(stuck), sorted(unprotected - stuck)

    def _surely_fits(self, window):
        """Whether each flow that it concerns finds a detour, by priority and age, whichever of its
        equally good ones each takes. It says no where that depends on more than bandwidth."""
        _, start, end = window
        flows, needs = {}, []
        self.windows.append(window)
        for flow in sorted(self.flows, key=lambda x: (-x.request.priority, x.serial)):
            kept, lost = [], []
            for (a, b), at in stays_of(flow):
                links = load_on(at, 1, flow.request.reverse_rate)
                if any(is_closed(link, [window], a, b) for link in links):
                    kept += [((a, min(b, start)), at), ((max(a, end), b), at)]
                    lost.append((max(a, start), min(b, end)))
                else:
                    kept.append(((a, b), at))
            flows[flow.id] = _reserving(flow, kept)
            needs += [(flow, piece) for piece in self._pieces(lost)]
        is_plain = not any(
            x.request.protect or self._gaps(x) or partners(self.flows, x.id, x.request)
            for x, _ in needs
        )
        fits = is_plain and self._each_finds_one(flows, needs)
        self.windows.pop()
        return fits

    def _each_finds_one(self, flows, needs):
        if not needs:
            return True
        (flow, span), *others = needs
        asked = flow.id, flow.request, flow.rate, *span
        question = self._question(*asked, displaces=False, flows=list(flows.values()))
        paths, stays = question.paths(), flows[flow.id].moves
        least = min(map(question.length, paths), default=0)
        known = {at.links for _, at in (*stays, *stays_of(flow))}
        choices = [
            _reserving(flow, [*stays, (span, Placement(question.src, question.dst, path))])
            for path in paths
            if path in known or question.length(path) == least
        ]
        return bool(choices) and all(
            self._each_finds_one(flows | {flow.id: each}, others) for each in choices
        )

    # The steps.

    def _parts(self):
        rng = self.rng
        near, far = rng.choice(sorted(x for x in self._links if x.joins_switches))
        return frozenset(rng.choice([{near.dpid}, {near}, {near}, {near, far}]))

    def _book(self, window, foretold):
        before = self.flows
        self.windows.append((window.parts, window.start, window.end))
        self._calendar().change([window], [], self.now)
        self.bench.confirm()
        self.bench.follow_network(self.now)
        stuck, unprotected = self._losses(before)
        # What the window frees may let a waiting flow in, or one that must yield stay longer.
        if not any(x.waits_at or not x.placement or x.lacks_backup for x in before):
            assert set(stuck) <= set(foretold.stuck)
            assert set(unprotected) <= set(foretold.broken)
            self.seen["foretold exactly"] += (stuck, unprotected) == foretold[1:]
            self.seen["foretold too much"] += (stuck, unprotected) != foretold[1:]
        for was in (x for x in before if x.reservation and window.start > self.now):
            flow = self.bench.ledger.flows[was.id]
            assert flow.placement, "maintenance has stopped a flow early"
            self.seen["detour reserved"] += len(flow.moves) > len(was.moves)
        return stuck, unprotected

    def drain(self):
        start = self.now + 10 * self.rng.randint(0, 6)
        end = start + self.rng.choice([10, 10, 20, 40, 40, math.inf])
        self._rehearse_and_book(Maintenance(self._parts(), "it", start, end))

    def _rehearse_and_book(self, window):
        if window.id in self.network.calendar.windows:
            return
        before = self.flows
        foretold = maintenance.rehearse(self.bench.lifecycle, window)
        assert self.flows == before
        self._book(window, foretold)

    def drain_two_paths(self):
        """The ways out of one switch, in turn, which no single path outlasts."""
        ports = [x.src for x in self.network.out[self.rng.choice(sorted(self.network.switches))]]
        for number, some in enumerate((ports[:1], ports[1:]) if ports[1:] else ()):
            start = self.now + 20 + 10 * number
            self._rehearse_and_book(Maintenance(frozenset(some), "it", start, start + 10))

    def drain_earliest(self):
        parts, length, first = self._parts(), self.rng.choice([10, 20, 40]), self.now + 10
        try:
            asked = Maintenance(parts, "it", first, first + length)
            window, foretold = maintenance.earliest(self.bench.lifecycle, asked)
        except Problem:
            window = None
        start = window.start if window else math.inf
        for earlier in (first + x for x in range(0, HORIZON, 5) if first + x < start):
            assert not self._surely_fits((parts, earlier, earlier + length)), f"{earlier} would do"
        self.seen[
            "no window" if not window else "a later window" if start > first else "at once"
        ] += 1
        if window and window.id not in self.network.calendar.windows:
            assert self._book(window, foretold) == ([], []), "it breaks a promise"

    def wait(self):
        """A flow is where it was planned to be, unless it has found something better since."""
        before = self.flows
        super().wait()
        for was in (x for x in before if x.moves and x.id in self.bench.ledger.flows):
            flow, planned = self.bench.ledger.flows[was.id], placement_at(was, self.now)
            if not planned or self._gaps(was) or "displaced" in flow.cause:
                continue
            if flow.has_started and self.network.capacity.keys() >= set(cables_of(was)):
                assert flow.placement == planned or (not planned.backup and flow.placement.backup)
                self.seen["moved as planned"] += planned != was.placement

    def cancel(self):
        if windows := list(self.network.calendar.windows.values()):
            window = self.rng.choice(windows)
            self.windows.remove((window.parts, *window.window))
            self._calendar().change([], [window.id], self.now)

    def approach(self):
        """Five seconds before a window, the flows whose detours are free have left."""
        starts = [start for _, start, _ in self.windows if start > self.now + 5]
        if not starts:
            return
        self.now = (start := min(starts)) - 5
        self._settle()
        for flow in (x for x in self.flows if x.reservation and span_of(x)[1] == start):
            if at := placement_at(flow, start):
                asked = flow.id, flow.request, flow.rate, -math.inf, start
                residual = self._question(*asked, displaces=False).residual
                needs = load_on(at, flow.rate, flow.request.reverse_rate).items()
                assert any(need > residual.get(x, 0) for x, need in needs), (
                    f"{flow.id} could have left"
                )
        self.seen["left early"] += any("makes way" in x.cause and x.reservation for x in self.flows)
        self.now = start


def _reserving(flow, stays):
    """A flow that has just these placements, all as moves."""
    moves = tuple((span, at) for span, at in stays if span[0] < span[1])
    return flow._replace(starts_at=0, yields_at=0, moves=moves)
