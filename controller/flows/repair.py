"""Keeping every flow on a path that works, and then on the best one, as the network changes.

Broken flows are suspended first. Then, and whenever bandwidth has been freed, a *pass* tries to
place each waiting flow, and to improve those that lack something. A pass is a queue, served a
bounded amount in each step. A search that is too long for a step is *postponed*: the runtime runs
it on a snapshot, in another thread.

Nothing here waits for a policy that may hang. The built-in choice stands in, and the policy is
consulted afterwards, by a postponed task of its own.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import partial

from controller.flows import improvement
from controller.flows.lifecycle import Lifecycle
from controller.flows.readmission import still_fitting
from controller.flows.suspension import Suspension
from controller.model.budget import PER_FLOW, UNLIMITED, Budget, Limits, OverBudget
from controller.model.elements import Port, SwitchState
from controller.model.flow import Flow, Reservation
from controller.model.network import Changes
from controller.model.problems import Problem
from controller.routing.policy.chooser import UNASKED
from controller.routing.policy.policy import FIT
from controller.routing.refusals import unavailable

RETRY_REJECTED = 5.0
"""Seconds before a flow is offered again to an end switch that rejected it."""
RETRY_QUESTIONS = 1.0
"""Seconds between looks for flows that the policy could not be asked about."""
REVIEWS_PER_TICK, SEARCHES_PER_TICK = 100, 5
SEARCHES_WHEN_DARK = 3
"""A flow that is losing traffic gets so many times the usual budget before it is postponed."""

Task = Callable[[Lifecycle, Flow], bool]
"""Something to try for one flow. It returns False if it should be tried again later."""
Postponed = dict[tuple[str, object], Task]
"""By the flow's id and the kind of task."""


def perform(task: Task, lifecycle: Lifecycle, flow: Flow) -> bool:
    chooser = lifecycle.admission.chooser
    if task is improvement.consult or not chooser.policy.may_hang:
        return task(lifecycle, flow)
    with chooser.hurried():
        return task(lifecycle, flow)


def _resume(lifecycle: Lifecycle, flow: Flow, *, may_protect: bool = True) -> bool:
    return bool(flow.placement) or lifecycle.resume_afresh(flow, may_protect=may_protect)


def _resume_later(lifecycle: Lifecycle, flow: Flow) -> bool:
    return _resume(lifecycle, flow._replace(cause="there is room again"))


class _Failures:
    """For each group of similar flows, the least rate that did not fit in this pass, so that no
    higher one is searched for. A started flow fails only if nothing fits now, whenever it ends."""

    def __init__(self, lifecycle: Lifecycle) -> None:
        self._lifecycle = lifecycle
        self._rates: dict[object, int] = {}

    def _group(self, flow: Flow) -> object:
        """None for a flow that may have bandwidth held for it, or whose ends are unknown. Nor does
        a policy's refusal of one flow say anything of another."""
        ledger = self._lifecycle.ledger
        if self._lifecycle.admission.chooser.decides(flow):
            return None
        if flow.id not in ledger.undecided and flow.meter_index not in ledger.pending_teardown:
            with suppress(Problem):
                spec = self._lifecycle.admission.afresh(flow)[1]._replace(rate=0)
                return spec, flow.request.priority, flow.has_started or flow.window
        return None

    def add(self, flow: Flow) -> None:
        if group := self._group(flow):
            self._rates[group] = flow.least_rate

    def rule_out(self, flow: Flow) -> bool:
        return bool(self._rates) and flow.least_rate >= self._rates.get(self._group(flow), math.inf)


class Repair:
    def __init__(self, lifecycle: Lifecycle, hold_down: float, limits: Limits = UNLIMITED) -> None:
        self._lifecycle = lifecycle
        self._ledger = lifecycle.ledger
        self._network = lifecycle.router.network
        self._chooser = lifecycle.admission.chooser
        self._hold_down = hold_down
        self._limits = limits
        self.rejected: dict[str, tuple[float, Problem]] = {}  # until when, and why
        self.postponed: Postponed = {}
        self.in_progress: Postponed = {}  # those that the runtime is running
        self._improvable: set[str] = set()  # lacking a backup or time, or on something closed
        self._unasked: set[str] = set()  # on the built-in choice until the policy is asked
        self._ask_at = 0.0
        self._has_new_paths = False
        self._last_seen: tuple[set[int | Port], dict[Port, float]] = set(), self._network.costs
        self._to_review: list[str] = []
        self._review_at = math.inf
        self._last_opening = -math.inf
        self._left = 0.0  # of the work that this step may do
        self.forget_work()

    def forget_work(self) -> None:
        """Drop the queues. Whoever calls this has every flow checked afterwards."""
        self.suspension = Suspension(self._lifecycle)
        self.untried: set[str] = set()  # just suspended, and still in the queue
        self._dark: set[str] = set()  # those of them that were carrying traffic
        self._just_broken: set[str] = set()
        self._to_place: deque[str] = deque()
        self._failures = _Failures(self._lifecycle)
        self._is_improvement_due = False
        self._tasks: deque[tuple[str, Task]] = deque()

    @property
    def is_urgent(self) -> bool:
        """Whether some flow may be on a broken path, or has yet to be offered another."""
        return bool(self._dark or self.suspension.suspended) or self.suspension.has_work

    @property
    def has_work(self) -> bool:
        is_in_pass = bool(self._to_place or self._is_improvement_due or self._tasks)
        return is_in_pass or self._ledger.bandwidth_freed or self.is_urgent

    @property
    def is_searching(self) -> bool:
        """Whether some flow may yet move, with nothing further happening."""
        return self.has_work or bool(self.postponed or self.in_progress)

    @property
    def is_reviewing(self) -> bool:
        return bool(self._to_review)

    # What has happened.

    def note(
        self, changes: Changes, *, put_back: Collection[str] = (), everything: bool = False
    ) -> None:
        """Of the flows that the changes do not concern, only those just ``put_back`` by an undo
        are checked, or with ``everything``, all."""
        ledger, network = self._ledger, self._network
        if everything:
            self.suspension.check(ledger.flows, (*ledger.reserved, *ledger.booked_on))
            self.note_flows(ledger.flows)
        links = changes.links.union(*map(ledger.links_of, put_back))
        self.suspension.check({*self.suspension.concerned_by(changes), *put_back}, links, put_back)
        if self._chooser.policy is not FIT and (changes or everything):
            self._has_new_paths |= self._opens_paths(changes) and not everything
        if changes.maintenance:
            self._improvable |= ledger.moving
        if changes.detours:
            lost = (dpid for dpid, state in network.trouble.items() if state is SwitchState.LOST)
            links_to_leave = network.links_of((*network.drained, *network.faulty, *lost))
            self._improvable.update(*map(ledger.shares, links_to_leave))
        if is_mtu_news := bool(changes.mtus) and network.has_flaws:
            self._improvable.update(
                *map(ledger.shares, {*changes.mtus, *(x.reverse for x in changes.mtus)})
            )
        if changes or everything or is_mtu_news or (changes.latencies and ledger.timed):
            self._ledger.bandwidth_freed = True
        ledger.version += bool(changes or everything)

    def _opens_paths(self, changes: Changes) -> bool:
        """Whether the policy may prefer other paths now, even for flows that have lost nothing."""
        network, (was_closed, costs) = self._network, self._last_seen
        closed = {*network.drained, *network.faulty, *network.trouble}
        self._last_seen = closed, network.costs
        is_new = any(x.joins_switches and x in network.capacity for x in changes.links)
        return is_new or bool(was_closed - closed) or costs != network.costs

    def note_flows(self, flow_ids: Iterable[str]) -> None:
        """These have changed, so they may lack a backup now, or be on something drained."""
        flows, is_anything_closed = self._ledger.flows, self._is_anything_closed()
        for flow in filter(None, map(flows.get, flow_ids)):
            if is_anything_closed or flow.yields_at or flow.lacks_backup:
                self._improvable.add(flow.id)
            if flow.stand_in in UNASKED:
                self._unasked.add(flow.id)

    def _is_anything_closed(self) -> bool:
        network = self._network
        return (
            bool(network.drained or network.has_flaws)
            or SwitchState.LOST in network.trouble.values()
        )

    def advance(self, now: float) -> tuple[list[Flow], bool]:
        """End and start what is due. Return the flows whose windows have ended, and whether more
        may be due than one step can take."""
        count = self._limits.flows_per_step
        over = self._lifecycle.end_windows(now, count)
        self.suspension.suspended.update(x.id for x in over if x.id in self._ledger.flows)
        if len(over) == count:
            return over, True
        if self._ledger.moving and (due := [flow.id for flow in self._lifecycle.due(now)]):
            self.suspension.due_to_move = due
            return over, True
        started = self._lifecycle.start_windows(now, count)
        self.suspension.check(started)  # a host may still be off
        return over, len(started) == count

    def resize(self, flow_id: str, rate: int, cause: str) -> None:
        self._tasks.append((flow_id, partial(improvement.resize, rate=rate, cause=cause)))

    def tick(self, now: float) -> None:
        """Offer rejected flows again, and look for shorter paths for a few flows."""
        ledger, router = self._ledger, self._lifecycle.router
        for flow_id, (until, _) in list(self.rejected.items()):
            if until <= now or flow_id not in ledger.waiting:
                del self.rejected[flow_id]
                self._ledger.bandwidth_freed = True
        if self._unasked and now >= self._ask_at and not self.is_searching:
            self._ask_at = now + RETRY_QUESTIONS
            self._plan_questions()
        if now >= self._review_at and not self._to_review:
            self._to_review = [flow.id for flow in reversed(ledger.in_order(ledger.flows))]
            again = self._last_opening + self._hold_down
            self._review_at = again if again > now else math.inf
        shorten = partial(improvement.shorten, stable_since=now - self._hold_down)
        for _ in range(min(len(self._to_review), REVIEWS_PER_TICK)):
            if len(self._tasks) >= SEARCHES_PER_TICK:
                break
            flow = ledger.flows.get(self._to_review.pop())
            if flow and self._chooser.decides(flow):
                self.ask_again([flow])
            elif flow and improvement.may_be_shortened(router, flow):
                self._tasks.append((flow.id, shorten))

    def ask_again(self, flows: Iterable[Flow]) -> None:
        """Have the policy asked whether these flows should move."""
        movable = (x for x in flows if x.placement and not x.request.pinned)
        self._tasks += ((x.id, improvement.consult) for x in movable if self._chooser.decides(x))

    # Serving the queues.

    def run(self, now: float) -> None:
        """Work until done. Afterwards no link is over-reserved, and no flow that would
        fit waits."""
        while self.has_work:
            self.work(now)

    def work(self, now: float) -> None:
        """Do as much as one step allows."""
        lifecycle, suspension = self._lifecycle, self.suspension
        if suspension.has_work:
            suspension.work(self._limits.flows_per_step)
            if suspension.has_work:
                return
        if suspension.suspended:
            lifecycle.give_back()  # a repair outranks a rearrangement
            self._just_broken |= suspension.suspended
            self.untried |= suspension.suspended
            suspension.suspended.clear()
            self._begin_pass(now)
        self._left = self._limits.step
        while self._left > 0 and self.has_work:
            self._left -= PER_FLOW
            if self._to_place:
                self._place(self._to_place.popleft())
            elif self._is_improvement_due:
                self._plan_improvements()
            elif self._tasks:
                self._improve(*self._tasks.popleft())
            else:
                self._begin_pass(now)
        if self._dark and self._left <= 0 and self._to_place[0] not in self._dark:
            # The step was too short to keep to seniority, so traffic that is being lost goes first.
            self._to_place = deque(sorted(self._to_place, key=lambda x: x not in self._dark))
        if not self.has_work:
            self._just_broken.clear()

    def _waiting(self, others: Iterable[str] = ()) -> list[Flow]:
        """In priority order, and among equals those that had a path a moment ago first."""
        queue = self._ledger.in_order({*self._ledger.waiting, *others} - self.rejected.keys())
        return sorted(queue, key=lambda x: (-x.request.priority, x.id not in self._just_broken))

    def _begin_pass(self, now: float) -> None:
        # Flows that need a detour compete with those that need a path, in one order.
        cut_short = self._ledger.in_order(self._just_broken) if self._network.calendar else ()
        queue = self._waiting(flow.id for flow in cut_short if flow.waits_at is not None)
        self._to_place = deque(flow.id for flow in queue)
        self.untried.intersection_update(self._to_place)
        self._dark = {x.id for x in queue if x.has_started and not x.placement} & self.untried
        self._failures = _Failures(self._lifecycle)
        self._ledger.bandwidth_freed, self._is_improvement_due = False, True
        if self._chooser.policy is FIT:
            self._last_opening, self._review_at = now, min(self._review_at, now + self._hold_down)
        elif self._has_new_paths:
            # Each move frees bandwidth, so asking whenever some is freed might never end.
            self._has_new_paths, self._review_at = False, now + self._hold_down

    def _place(self, flow_id: str) -> None:
        flow = self._ledger.flows[flow_id] if flow_id in self._ledger.waiting else None
        if flow is None and flow_id in self._just_broken and self._network.calendar:
            self._improve(flow_id, partial(improvement.extend, cause=None))
        elif flow and flow.cause == improvement.REFUSED:
            self._attempt(flow, improvement.consult)
        elif flow and not self._failures.rule_out(flow):
            is_done = self._attempt(
                flow, _resume if flow_id in self._just_broken else _resume_later
            )
            if is_done is None and flow_id in self._dark and flow.request.protect:
                self._attempt(flow, partial(_resume, may_protect=False))  # its backup can wait
            elif is_done is False:
                self._failures.add(flow)
        self.untried.discard(flow_id)
        self._dark.discard(flow_id)

    def _plan_improvements(self) -> None:
        self.note_flows(self._lifecycle.changed())
        flows = self._ledger.in_order(self._improvable)
        self._improvable, self._is_improvement_due = set(), False
        is_anything_closed = self._is_anything_closed()
        for flow in (x for x in flows if improvement.has_plans(self._lifecycle.router, x)):
            cause = None if flow.id in self._just_broken else "there is room for longer"
            self._tasks.append((flow.id, partial(improvement.extend, cause=cause)))
        for flow in (x for x in flows if is_anything_closed or x.lacks_backup):
            cause = None if flow.id in self._just_broken else "a backup fits again"
            self._tasks.append((flow.id, partial(improvement.reroute, cause=cause)))
        if self._unasked and not (self.postponed or self.in_progress):  # or else a tick will
            self._plan_questions()

    def _plan_questions(self) -> None:
        flows = [x for x in self._ledger.in_order(self._unasked) if x.stand_in in UNASKED]
        self._unasked = {flow.id for flow in flows}
        self._tasks += ((flow.id, improvement.consult) for flow in flows)

    def _improve(self, flow_id: str, task: Task) -> None:
        if (flow := self._ledger.flows.get(flow_id)) and not self._attempt(flow, task):
            self._improvable.add(flow_id)

    def _attempt(self, flow: Flow, task: Task) -> bool | None:
        """What the task returns, or None if it is postponed."""
        key = flow.id, task.func if isinstance(task, partial) else task
        if key in self.postponed and flow.id not in self._dark:
            return None
        if task is improvement.consult and flow.placement and key in self.in_progress:
            return None
        units = self._limits.search * (SEARCHES_WHEN_DARK if flow.id in self._dark else 1)
        budget = Budget(units, is_final=False)
        try:
            return self._lifecycle.within(budget, partial(perform, task, self._lifecycle, flow))
        except OverBudget:
            self.postponed[key] = task
            return None
        finally:
            self._left -= units - budget.left

    def resume_waiting(self) -> None:
        """At once and within the caller's budget, for an answer that must show who runs."""
        failures, ledger = _Failures(self._lifecycle), self._ledger
        for flow in self._waiting():
            self._lifecycle.router.budget.begin_flow()
            is_left = flow.id in ledger.undecided or ledger.flows[flow.id] is not flow
            if not (is_left or failures.rule_out(flow) or _resume_later(self._lifecycle, flow)):
                failures.add(flow)

    # Switches that do not take a flow's rules.

    def go_round(self, flow: Flow, dpid: int) -> bool:
        """Move the flow to a path without this switch, if there is one that is quick to find."""
        assert flow.placement
        if any(end.dpid == dpid for end in flow.placement.ends):
            return False
        lifecycle, mark = self._lifecycle, self._lifecycle.mark()
        lifecycle.suspend(flow, self._blame(dpid))
        resume = partial(perform, _resume, lifecycle, self._ledger.flows[flow.id])
        with suppress(OverBudget):
            if lifecycle.within(Budget(self._limits.search, is_final=False), resume):
                return True
        lifecycle.roll_back(mark)
        return False

    def fall_back(self, flow: Flow, dpid: int, running: Reservation | None, now: float) -> bool:
        """The flow stays on what it is ``running`` on, or else waits. Return whether it stays."""
        assert flow.placement
        lifecycle, router = self._lifecycle, self._lifecycle.router
        if running and running.selector == flow.selector:
            earlier = flow._replace(rate=flow.request.nearest_rate(running.rate))
            earlier = earlier if earlier.rate <= flow.rate else earlier._replace(moves=())
            residual = router.available_to(flow)
            if placement := still_fitting(
                lifecycle.admission, earlier, running.placement, residual
            ):
                stand_in = self._chooser.overruled(flow, placement, cause := self._blame(dpid))
                lifecycle.move(earlier._replace(stand_in=stand_in), placement, cause)
                return True
        lifecycle.suspend(flow, self._blame(dpid))
        at_an_end = any(end.dpid == dpid for end in flow.placement.ends)
        if at_an_end and (problem := unavailable(router, dpid)).code == "switch_rejected":
            self.rejected[flow.id] = (now + RETRY_REJECTED, problem)
        return False

    def _blame(self, dpid: int) -> str:
        return f"switch {self._network.name(dpid)} did not take its rules"
