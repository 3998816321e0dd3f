"""What users can do to a running controller. Each is stored, and confirmed, before it returns.

An operation on flows waits for its turn, is decided and stored by the one writer, and then waits
for the switches while others go on. If they do not take it, the engine undoes it.
"""

import secrets
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial

from controller.flows.lifecycle import Revisions
from controller.flows.operation import Accepted, Operation, Outcome
from controller.model.flow import Placement
from controller.model.network import Address, Port
from controller.model.problems import Problem
from controller.model.request import Constraints, FlowChange, FlowRequest, pairs_of
from controller.rules.sync import LINGER
from controller.runtime.clock import now
from controller.runtime.leadership import Leadership
from controller.runtime.rearranging import RoomMaker
from controller.store.records import capacity_record, drain_record

HOST_PROBES, HOST_PROBE_WAIT = 2, 0.4
MAX_HOSTS_SOUGHT, LONGEST_SEEK = 1024, 5.0
WAYS_AT_ONCE, LONGEST_TRACING = 512, 2.0
LONGEST_MEASURING = LONGEST_REROUTING = 10.0
MAX_ATTEMPTS = 5
LONGEST_KEPT = 5.0
"""Seconds for which a request waits for the room that a rearrangement keeps."""
_CONTESTED = {"no_capacity", "constraint", "overlap", "limit_reached"}
"""The refusals that another operation may cause, and take back."""


def seek_hosts(leadership: Leadership, named: Iterable[Address]) -> None:
    """Ask for the named hosts that have not spoken yet, and give them a moment to answer."""
    addresses = list(dict.fromkeys(named))
    missing, deadline = partial(leadership.engine.missing, addresses), now() + LONGEST_SEEK
    for _ in range(HOST_PROBES):
        if not (sought := missing()[:MAX_HOSTS_SOUGHT]):
            return
        for address in leadership.paced(sought):
            ask = partial(leadership.ask_for_host, address)
            if not leadership.wait_until(ask, deadline - now()):
                break
        leadership.wait_until(lambda: not missing(), HOST_PROBE_WAIT)


def wait_until_measured(leadership: Leadership, requests: Collection[Constraints]) -> None:
    """What is not known of a new link counts against it, and would get these requests refused."""
    is_measured = leadership.reports.network.is_measured
    latencies = any(x.metric == "latency" or x.max_latency_ms is not None for x in requests)
    if not is_measured(latencies=latencies):
        leadership.wait_until(partial(is_measured, latencies=latencies), LONGEST_MEASURING)


def seek_ways(leadership: Leadership, requests: Iterable[Constraints]) -> None:
    """Trace the ways that may lead through routers. What a large batch has no time for counts as
    direct at first, and is traced afterwards."""
    pairs = list(dict.fromkeys(pair for x in leadership.paced(requests) for pair in pairs_of(x)))
    deadline = now() + LONGEST_TRACING
    for start in range(0, len(pairs), WAYS_AT_ONCE):
        if now() < deadline:
            leadership.trace_ways(pairs[start : start + WAYS_AT_ONCE])


def request_flows(
    leadership: Leadership,
    requests: Sequence[FlowRequest],
    *,
    atomic: bool = False,
    dry_run: bool = False,
) -> list[Outcome]:
    """Admit the requests in order. If ``atomic``, one refusal refuses them all."""
    started, engine = now(), leadership.engine
    named = [(x.id or secrets.token_hex(6), x) for x in leadership.paced(requests)]
    flow_ids = [flow_id for flow_id, _ in named]
    with leadership.taking_turn(flow_ids):
        seek_hosts(leadership, (each for x in leadership.paced(requests) for each in x.addresses))
        seek_ways(leadership, requests)
        wait_until_measured(leadership, requests)
        maker = RoomMaker(
            leadership,
            flow_ids,
            {flow_id for flow_id, request in named if request.rearrange},
            lambda places: engine.desk.request_flows(named, now(), atomic=atomic, places=places),
            lambda: engine.rearranging.wishes_of(named),
            dry_run,
        )
        priority = max((request.priority for request in requests), default=0)
        outcomes = _make_room_and_carry_out(maker, priority)
    if not dry_run and any(isinstance(outcome, Accepted) for outcome in outcomes):
        leadership.histograms.setup.observe(now() - started)
    return outcomes


def change_flow(
    leadership: Leadership,
    flow_id: str,
    change: FlowChange,
    revisions: Revisions = None,
    *,
    dry_run: bool = False,
) -> Accepted:
    engine = leadership.engine

    def propose(places: Mapping[str, Placement]) -> Operation:
        try:
            return engine.desk.change_flow(flow_id, change, revisions, now(), places.get(flow_id))
        except Problem as problem:
            return Operation([problem])

    with leadership.taking_turn([flow_id]):
        with leadership.reading() as reports:
            request = reports.flow(flow_id).request
        if change.reverse_rate and not request.reverse_rate and request.pair:
            leadership.trace_ways([request.pair.reverse])
        priority = max(request.priority, change.priority or 0)
        asking = [flow_id] if change.rearrange else []
        wishes = partial(engine.rearranging.wishes_of_change, flow_id, change)
        maker = RoomMaker(leadership, [flow_id], asking, propose, wishes, dry_run)
        [outcome] = _make_room_and_carry_out(maker, priority)
    if isinstance(outcome, Problem):
        raise outcome
    return outcome


def remove_flow(leadership: Leadership, flow_id: str, revisions: Revisions = None) -> None:
    with leadership.taking_turn([flow_id]):
        with leadership.writing([flow_id]):
            flow = leadership.engine.desk.remove_flow(flow_id, revisions)
            leadership.commit()
        leadership.wait_for_switches([flow])


def _make_room_and_carry_out(maker: RoomMaker, priority: int) -> list[Outcome]:
    """Moving other flows is tried first, so that none is displaced without need."""
    leadership, flow_ids = maker.leadership, maker.flow_ids
    carry_out = partial(_carry_out, leadership, flow_ids, priority=priority, dry_run=maker.dry_run)
    if not maker.asking:
        return carry_out(lambda: maker.propose({}))
    with maker.rearrangement.under_way():
        maker.make_room()
        return carry_out(maker.propose_in_the_room, maker.told)


def _carry_out(
    leadership: Leadership,
    flow_ids: Collection[str],
    propose: Callable[[], Operation],
    tell: Callable[[list[Outcome]], list[Outcome]] = lambda outcomes: outcomes,
    *,
    priority: int,
    dry_run: bool,
) -> list[Outcome]:
    """A refusal is not final while an operation or a rearrangement that may have caused it is
    undecided. After the first attempt that goes only for flows that could be displaced, so that it
    ends."""
    engine = leadership.engine
    for attempt in range(1, MAX_ATTEMPTS + 1):
        with leadership.writing(flow_ids):
            operation, rivals, is_kept = propose(), [], False
            if attempt < MAX_ATTEMPTS and any(map(_is_contested, operation.outcomes)):
                rivals = engine.desk.undecided(weaker_than=None if attempt == 1 else priority)
                is_kept = attempt == 1 and engine.rearranging.is_under_way
            if not rivals and not is_kept:
                if dry_run or not operation.flows:
                    return tell(engine.desk.answers(operation))
                leadership.commit()
                break
        leadership.wait_until_decided(rivals)
        if is_kept:
            leadership.wait_until(lambda: not engine.rearranging.is_under_way, LONGEST_KEPT)
    leadership.see_through(operation)
    leadership.wait_for_switches(operation.flows)
    with leadership.reading():
        return tell(engine.desk.answers(operation))


def _is_contested(outcome: Outcome) -> bool:
    return isinstance(outcome, Problem) and outcome.code in _CONTESTED


def set_capacity(leadership: Leadership, port: Port, capacity: int | None) -> None:
    """Override a port's capacity, or with None stop doing so."""
    with leadership.writing():
        leadership.commit(dict([capacity_record(port, capacity)]))
        leadership.engine.desk.set_capacity(port, capacity, now())
        moved = leadership.step()
    leadership.wait_for_switches(moved)


def set_drained(
    leadership: Leadership, part: int | Port, drained: bool
) -> tuple[list[str], list[str]]:
    """Drain a switch or a port's link, or stop. Return the flows that moved, and that could not.
    A drain returns once the packets that were sent the old way have had time to arrive."""
    reports = leadership.reports
    with leadership.writing():
        leadership.commit(dict([drain_record(part, drained)]))
        before = reports.flows_using(part) if drained else []
        leadership.engine.desk.set_drained(part, drained, now())
        moved = leadership.step()
    leadership.wait_for_switches(moved)
    if not drained:
        return [], []
    leadership.wait_until(leadership.engine.desk.is_rerouted, LONGEST_REROUTING)
    leadership.wait_until(lambda: False, LINGER)
    with leadership.reading():
        stuck = {*reports.flows_using(part), *filter(reports.is_waiting, before)}
    return sorted(set(before) - stuck), sorted(stuck)
