"""What users can do to a running controller. Each is stored, and confirmed, before it returns.

An operation on flows waits for its turn, is decided and stored while no other is, and then waits
for the switches while others go on. If the switches do not confirm it, the engine undoes it.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from controller.engine import inbox
from controller.flows.flows import Flows
from controller.flows.lifecycle import Revisions
from controller.flows.operation import Accepted, Operation, Outcome
from controller.flows.proposal import Proposal
from controller.model.elements import Port
from controller.model.events import Notice
from controller.model.flow import Placement
from controller.model.overrides import PortDirection, override_changes
from controller.model.problems import Problem
from controller.model.request import FlowChange, FlowRequest
from controller.rules.sync import LINGER
from controller.runtime import seeking
from controller.runtime.leadership import ATTEMPTS, Leadership, Turn
from controller.runtime.rearranging import RoomMaker
from controller.store.records import capacity_record, drain_record
from topology.rates import format_rate

LONGEST_REROUTING = 10.0
LONGEST_KEPT = 5.0
"""Seconds for which a request waits for the bandwidth that a rearrangement is holding."""
_CONTESTED = {"no_capacity", "constraint", "overlap", "limit_reached", "no_meter", "quota_exceeded"}
"""The refusals that may be due to another operation, which may yet be undone."""

Tell = Callable[[Flows, list[Outcome]], list[Outcome]]
"""Adds to the outcomes what else the answer is to say."""


def request_flows(
    leadership: Leadership,
    requests: Sequence[FlowRequest],
    *,
    atomic: bool = False,
    dry_run: bool = False,
    expected: str | None = None,
) -> list[Outcome]:
    """Admit the requests in order. If ``atomic``, one refusal refuses them all."""
    started, paced = leadership.loop.now(), leadership.loop.paced
    named = [(x.id or secrets.token_hex(6), x) for x in paced(requests)]
    flow_ids = [flow_id for flow_id, _ in named]

    def propose(flows: Flows, places: Mapping[str, Placement]) -> Operation:
        return flows.lifecycle.request(named, flows.ledger.present, atomic=atomic, places=places)

    with leadership.taking_turn(flow_ids):
        leadership.wait_until_settled()
        seeking.seek_hosts(leadership, (each for x in paced(requests) for each in x.addresses))
        seeking.seek_l3_paths(leadership, requests)
        seeking.wait_until_measured(leadership, requests)
        asking = {flow_id for flow_id, request in named if request.rearrange}
        maker = RoomMaker(
            leadership,
            flow_ids,
            asking,
            propose,
            lambda x: x.rearranging.demands_of(named),
            dry_run,
            expected,
        )
        priority = max((request.priority for request in requests), default=0)
        outcomes = _make_room_and_carry_out(maker, priority)
    if not dry_run and any(isinstance(outcome, Accepted) for outcome in outcomes):
        leadership.histograms.setup.observe(leadership.loop.now() - started)
    return outcomes


def change_flow(
    leadership: Leadership,
    flow_id: str,
    change: FlowChange,
    revisions: Revisions = None,
    *,
    dry_run: bool = False,
    expected: str | None = None,
) -> Accepted:
    def propose(flows: Flows, places: Mapping[str, Placement]) -> Operation:
        try:
            return flows.change(flow_id, change, revisions, places.get(flow_id))
        except Problem as problem:
            return Operation([problem.as_value()])

    with leadership.taking_turn([flow_id]):
        leadership.wait_until_settled()
        request = leadership.reading().flow(flow_id).request
        if change.reverse_rate and not request.reverse_rate and request.pair:
            seeking.trace_l3_paths(leadership, [request.pair.reverse])
        maker = RoomMaker(
            leadership,
            [flow_id],
            [flow_id] if change.rearrange else [],
            propose,
            lambda flows: flows.rearranging.demands_of_change(flow_id, change),
            dry_run,
            expected,
        )
        [outcome] = _make_room_and_carry_out(maker, max(request.priority, change.priority or 0))
    if isinstance(outcome, Problem):
        raise outcome.copy()
    return outcome


def remove_flow(leadership: Leadership, flow_id: str, revisions: Revisions = None) -> None:
    with leadership.taking_turn([flow_id]):
        _carry_out(leadership, [flow_id], lambda flows: flows.lifecycle.remove(flow_id, revisions))


def _make_room_and_carry_out(maker: RoomMaker, priority: int) -> list[Outcome]:
    """Moving other flows is tried first, so that none is displaced without need."""
    leadership, flow_ids = maker.leadership, maker.flow_ids
    carry_out = partial(_carry_out, leadership, flow_ids, priority=priority, dry_run=maker.dry_run)
    if not maker.asking:
        return carry_out(maker.propose_as_expected)
    with maker.rearrangement.under_way():
        maker.make_room()
        return carry_out(maker.propose_in_the_room, maker.told)


class _Trial(NamedTuple):
    operation: Operation
    proposal: Proposal
    answers: list[Outcome]  # the final answers, if there is nothing to apply
    rivals: list[Operation]  # undecided operations that may have caused a refusal
    is_kept: bool  # whether a rearrangement may have caused one


def _carry_out(
    leadership: Leadership,
    flow_ids: Sequence[str],
    propose: Callable[[Flows], Operation],
    tell: Tell = lambda _, outcomes: outcomes,
    *,
    priority: int = 0,
    dry_run: bool = False,
) -> list[Outcome]:
    """Decide, store and confirm an operation. If it is refused while another operation or a
    rearrangement is undecided, wait for that and try again. Later attempts wait only for operations
    with preemptible flows, so that the waiting ends."""

    def try_it(attempt: int, flows: Flows) -> _Trial:
        operation, rivals, is_kept = propose(flows), [], False
        if attempt < ATTEMPTS and any(map(_is_contested, operation.outcomes)):
            rivals = flows.undecided.that_could_give_way(None if attempt == 1 else priority)
            is_kept = attempt == 1 and flows.rearranging.is_under_way and not operation.takes_kept
        is_final = dry_run or not operation.flows
        answers = tell(flows, operation.answers(flows.ledger.flows)) if is_final else []
        return _Trial(operation, Proposal.of(flows.lifecycle, operation), answers, rivals, is_kept)

    running, turn = leadership.engine.flows, Turn.REHEARSE if dry_run else Turn.DECIDE
    for attempt in range(1, ATTEMPTS + 1):
        with leadership.deciding(flow_ids, writes=not dry_run):
            trial = leadership.evaluate(partial(try_it, attempt), turn, len(flow_ids))
            operation = trial.operation
            if not trial.rivals and not trial.is_kept:
                if dry_run or not operation.flows:
                    return trial.answers
                if leadership.commit(proposal=trial.proposal):
                    break
        leadership.wait_until_decided(trial.rivals)
        if trial.is_kept:
            leadership.loop.wait_until(lambda: not running.rearranging.is_under_way, LONGEST_KEPT)
    else:
        raise Problem("busy", "The network kept changing while this was decided. Try again.")
    leadership.see_through(operation)
    leadership.wait_for_switches(operation.flows)
    return tell(running, operation.answers(leadership.reading().flows))


def _is_contested(outcome: Outcome) -> bool:
    return isinstance(outcome, Problem) and outcome.code in _CONTESTED


def set_capacity(
    leadership: Leadership, port: Port, capacity: int | None, direction: PortDirection | None = None
) -> None:
    """Override a port's capacity, or with None stop doing so."""
    changes = override_changes(capacity, direction).items()
    records = dict(capacity_record(port, rate, each) for each, rate in changes)
    which = f", {direction}," if direction else ""
    words = f"is set to {format_rate(capacity)}" if capacity else "is no longer set"
    message = f"The capacity of port {leadership.reports.network.name_port(port)}{which} {words}"
    with leadership.deciding():
        leadership.commit(
            records, notices=[Notice("setting.capacity", message, {"dpid": port.dpid})]
        )
        moved = leadership.loop.act_on(inbox.CapacitySet(port, capacity, direction))
    leadership.wait_for_switches(moved)


def forget_link(leadership: Leadership, port: Port) -> None:
    """Forget the port's link if it is down, and else its shortfall."""
    message = f"What was known of the link at {leadership.reports.network.name_port(port)} is reset"
    with leadership.deciding():
        moved = leadership.loop.act_on(inbox.LinkForgotten(port))
        leadership.commit(notices=[Notice("setting.link", message, {"dpid": port.dpid})])
    leadership.wait_for_switches(moved)


def set_drained(
    leadership: Leadership, part: int | Port, drained: bool
) -> tuple[list[str], list[str]]:
    """Drain a switch or a port's link, or stop. Return the flows that moved, and that could not. A
    drain returns once the packets on the old paths have had time to arrive."""
    reports, loop = leadership.reports, leadership.loop
    kind = "drain.started" if drained else "drain.ended"
    words = "is drained for maintenance" if drained else "is back in service"
    notice = Notice(kind, f"{reports.network.describe_part(part)} {words}", {})
    with leadership.deciding():
        leadership.commit(dict([drain_record(part, drained)]), notices=[notice])
        before = leadership.reading().flows_using(part) if drained else []
        moved = loop.act_on(inbox.DrainSet(part, drained))
    leadership.wait_for_switches(moved)
    if not drained:
        return [], []
    loop.wait_until(reports.is_rerouted, LONGEST_REROUTING)
    loop.wait_until(lambda: False, LINGER)
    stuck = {*leadership.reading().flows_using(part), *filter(reports.is_waiting, before)}
    return sorted(set(before) - stuck), sorted(stuck)
