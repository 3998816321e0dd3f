"""A flow's moves, and the one undo."""

import ast
import random
from collections import Counter
from pathlib import Path

import pytest

import controller
from controller.flows.improvement import shorten
from controller.model.problems import Problem
from controller.model.request import FlowChange
from tests.flows.bench import Bench, changed
from tests.routing.oracle import load_of, total_load


def taken(bench):
    return {x: bench.ledger.taken(x) for x in bench.network.capacity if bench.ledger.taken(x)}


def test_only_the_journal_writes_the_ledgers_flows():
    writers = {
        file.name
        for file in Path(controller.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Attribute)
        and node.attr == "put"
        and ast.unparse(node.value).endswith("ledger")
    }
    assert writers == {"journal.py"}


def test_an_undecided_operation_keeps_what_its_undo_needs_from_all_other_flows():
    rng, undone = random.Random(1), 0
    for _ in range(300):
        bench = Bench.random(rng, load=12)
        lifecycle, ledger = bench.lifecycle, bench.ledger
        bench.confirm()
        before = dict(ledger.flows)
        try:
            flow_id = rng.choice(sorted(before) or ["none"])
            operation = lifecycle.change(
                flow_id, FlowChange(rate=rng.randint(1, 12), priority=1), 0
            )
        except Problem:
            continue
        if not operation.subjects:
            continue
        bench.begin(operation)
        then = total_load(before[each] for each in operation.before)
        now = total_load(ledger.flows[each] for each in operation.before)
        assert ledger.held == then - now

        for _ in range(6):
            bench.submit(bench.random_request(rng, priority=0))
        bench.refuse(operation, flow_id)
        for key, flow in before.items():
            assert (ledger.flows[key].request, ledger.flows[key].reservation) == (
                flow.request,
                flow.reservation,
            )
        assert not ledger.held
        assert all(amount <= bench.network.capacity[x] for x, amount in taken(bench).items())
        undone += len(operation.before) > 1
    assert undone > 10


def test_bandwidth_pending_teardown_stays_taken_whatever_becomes_of_its_flow():
    bench = Bench.plain((1, 2, 10), (1, 3, 10), (3, 2, 10))
    flow = bench.submit(bench.request(1, 2, 6))
    bench.ledger.install(flow.meter_index, flow.reservation.directions)
    bench.ledger.set_pending_teardown(flow.meter_index, True)
    assert taken(bench) == load_of(flow)
    bench.lifecycle.change(flow.id, FlowChange(avoid=["s1-s2"], rate=4), 0)
    assert taken(bench) == Counter(load_of(flow)) | Counter(load_of(bench.ledger.flows[flow.id]))
    bench.lifecycle.remove(flow.id)
    assert taken(bench) == load_of(flow)
    bench.ledger.install(flow.meter_index, ())
    assert not taken(bench)


def test_a_request_that_a_later_one_in_its_batch_displaces_has_displaced_nobody():
    bench = Bench.plain((1, 2, 10), (2, 3, 10))
    bystander = bench.submit(bench.request(1, 2, 10))
    batch = [bench.request(1, 3, 10, priority=1), bench.request(2, 3, 10, priority=2)]
    ousted, accepted = bench.lifecycle.request([(x.id, x) for x in batch], 0).outcomes
    assert (ousted.code, accepted.displaced) == ("no_capacity", [])
    assert bench.ledger.flows[bystander.id] is bystander


def test_a_request_whose_displacer_is_displaced_in_turn_is_accepted():
    bench = Bench.plain((1, 2, 10))
    batch = [bench.request(1, 2, rate, priority=n) for n, rate in enumerate((3, 9, 6))]
    small, large, strongest = bench.lifecycle.request([(x.id, x) for x in batch], 0).outcomes
    assert (small.flow.rate, large.code, strongest.displaced) == (3, "no_capacity", [])
    assert [flow.state for flow in bench.ledger.flows.values()] == ["active", "active"]


def test_a_displaced_flow_that_only_lost_its_backup_keeps_its_path():
    bench = Bench.plain((1, 2, 10), (1, 3, 20), (3, 2, 20))
    older = bench.submit(bench.request(1, 2, 10, avoid=["s1-s2"]))
    protected = bench.submit(bench.request(1, 2, 10, protect=True))
    bench.lifecycle.change(older.id, FlowChange(avoid=None), 0)
    bench.submit(bench.request(1, 3, 20, priority=2, max_hops=1))
    assert bench.ledger.flows[protected.id].placement.switches == [1, 2]
    assert bench.ledger.waiting == {older.id}


def test_a_protected_flow_returns_to_its_shorter_path_once_that_is_stable():
    """A link that comes back one way first can be a backup, but not yet a main path."""
    bench = Bench.plain((1, 5, 10), (5, 2, 10), (1, 3, 10), (3, 4, 10), (4, 2, 10))
    flow = bench.submit(bench.request(1, 2, 10, protect=True))
    first = flow.placement.links[0]
    for link in (first, first.reverse):
        bench.network.drop_link(link)
    bench.settle(1)
    for now, link in ((2, first), (3, first.reverse)):
        bench.network.put_link(link, 10, now)
        bench.settle(now)
    assert bench.ledger.flows[flow.id].placement.backup == flow.placement.links
    for stable_since, path in ((1, [1, 3, 4, 2]), (3, [1, 5, 2])):
        shorten(bench.lifecycle, bench.ledger.flows[flow.id], stable_since=stable_since)
        assert bench.switches(flow.id) == path
    assert bench.ledger.flows[flow.id].placement == flow.placement


@pytest.mark.parametrize(
    ("change", "moves"),
    [
        ({"duration_s": 60}, False),
        ({"priority": -1}, False),
        ({"max_hops": 2}, False),
        ({"avoid": ["s1-s4"]}, False),
        ({"max_hops": 1}, True),
        ({"max_hops": None}, True),
        ({"rate": 4}, True),
    ],
)
def test_only_a_change_that_bears_on_the_path_places_the_flow_again(change, moves):
    bench = Bench.plain((1, 2, 10), (1, 3, 10), (3, 2, 10), (1, 4, 10))
    in_the_way = bench.submit(bench.request(1, 2, 10))
    flow = bench.submit(bench.request(1, 2, 5, max_hops=3))
    bench.lifecycle.remove(in_the_way.id)
    operation = bench.lifecycle.change(flow.id, FlowChange(**change), 0)
    after = bench.ledger.flows[flow.id]
    assert (after.placement.switches, bool(operation.subjects)) == (
        [1, 2] if moves else [1, 3, 2],
        moves,
    )
    assert after.revision > flow.revision


def test_an_auto_flow_is_changed_at_the_most_that_fits():
    bench = Bench.plain((1, 2, 50), (1, 3, 20), (3, 2, 20))
    request = changed(bench.request(1, 2, 1), rate="auto", min_rate=1, max_rate=50)
    bench.lifecycle.resize(bench.submit(request), 50, "it sends that")
    [(flow, *_)] = bench.lifecycle.change(request.id, FlowChange(avoid=["s1-s2"]), 0).outcomes
    assert (flow.rate, flow.placement.switches) == (20, [1, 3, 2])
