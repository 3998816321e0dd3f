"""Decisions that are made on a snapshot, and applied to flows that have changed since."""

import gc
import weakref

import pytest

from controller.flows.flows import Flows
from controller.flows.proposal import Proposal, Replay
from controller.model.budget import SHARE, UNLIMITED, Budget, OverBudget
from controller.settings import Settings
from tests.flows.bench import Bench


@pytest.fixture
def bench():
    bench = Bench.plain((1, 2, 10), (1, 3, 10), (3, 2, 10))
    bench.flows = Flows(bench.router, Settings(), UNLIMITED)
    return bench


@pytest.fixture
def no_collector():
    """The controller freezes what survives a long collection, so a cycle may never be freed."""
    gc.collect()
    gc.disable()
    yield
    gc.enable()


def request(lifecycle, *requests):
    return lifecycle.request([(each.id, each) for each in requests], 0)


def proposed(bench, *requests):
    bench.confirm()
    lifecycle = bench.flows.snapshot().lifecycle
    return Proposal.of(lifecycle, request(lifecycle, *requests))


def applies(bench, proposal):
    bench.confirm()
    return Replay(bench.lifecycle, proposal).advance(len(proposal.writes))


def test_a_proposal_is_applied_beside_a_newer_flow_and_gets_another_slot(bench):
    proposal = proposed(bench, bench.request(1, 2, 6))
    assert not bench.ledger.flows
    bench.submit(bench.request(1, 2, 4))
    assert applies(bench, proposal)
    assert {x.id: x.meter_index for x in bench.ledger.flows.values()} == {"f2": 0, "f1": 1}


def test_a_proposal_whose_room_has_been_taken_is_not_applied(bench):
    proposal = proposed(bench, bench.request(1, 2, 6))
    bench.submit(bench.request(1, 2, 5))
    assert not applies(bench, proposal)


def test_a_proposal_is_not_applied_over_a_link_whose_cut_repair_has_seen_to(bench):
    proposal = proposed(bench, bench.request(1, 2, 6))
    bench.network.drop_link(proposal.writes[0].new.placement.links[0])
    bench.settle()
    assert not applies(bench, proposal)


def test_a_proposal_does_not_displace_a_flow_that_has_changed_since(bench):
    victim = bench.submit(bench.request(1, 2, 10))
    proposal = proposed(bench, bench.request(1, 2, 10, priority=1, max_hops=1))
    bench.lifecycle.remove(victim.id)
    assert not applies(bench, proposal)


def test_a_costly_flow_of_a_batch_leaves_the_plain_ones_their_share(bench):
    find = bench.router.find

    def costly_find(spec, residual):
        bench.router.budget.spend(100 * SHARE if spec.via else 0)
        return find(spec, residual)

    bench.router.find = costly_find
    batch = [bench.request(1, 2, 1, via=["s3"]), bench.request(1, 2, 1)]
    costly, plain = bench.lifecycle.within(
        Budget(10 * SHARE), lambda: request(bench.lifecycle, *batch).outcomes
    )
    assert (costly.code, plain.flow.state) == ("over_budget", "active")
    bench.lifecycle.roll_back()
    with pytest.raises(OverBudget):
        bench.flows.evaluate(
            lambda flows: request(flows.lifecycle, *reversed(batch)),
            Budget(10 * SHARE, is_final=False),
        )
    assert not bench.ledger.flows


def test_a_refusal_in_a_batch_leaves_nothing_for_the_collector(bench, no_collector):
    batch = [bench.request(1, 2, rate) for rate in (1, 1, 100)]
    assert request(bench.lifecycle, *batch).outcomes[-1].code == "no_capacity"
    bench.confirm()
    assert gc.collect() == 0


def test_a_snapshot_is_freed_without_the_collector(bench, no_collector):
    bench.use_table()
    snapshot = bench.flows.snapshot()
    batch = [bench.request(1, 2, rate, priority=rate) for rate in (3, 9, 6, 8, 100)]
    assert request(snapshot.lifecycle, *batch).subjects
    parts = [weakref.ref(each) for each in (snapshot, snapshot.ledger, snapshot.network)]
    del snapshot
    assert [each() for each in parts] == [None] * 3
