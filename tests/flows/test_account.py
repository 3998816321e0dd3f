"""The account's running sums, against sums that are made afresh."""

import random
from collections import Counter

from controller.model.problems import Problem
from controller.model.request import FlowChange
from tests.flows.bench import Bench
from tests.routing.oracle import load_of


class MeterIndexes:
    """Does random things to a ledger's meter indexes, and remembers them."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.bench = Bench.random(self.rng, load=12)
        self.ledger = self.bench.ledger
        self.earlier, self.installed, self.pending = {}, {}, set()

    def act(self):
        rng, ledger, lifecycle = self.rng, self.ledger, self.bench.lifecycle
        meter_index = rng.randrange(4)
        flow = ledger.by_meter_index.get(meter_index)
        match rng.choice(
            ["add", "change", "remove", "hold", "install", "install", "clear", "stick"]
        ):
            case "add":
                self.bench.submit(self.bench.random_request(rng, rate=rng.randint(1, 3)))
            case "change" if flow:
                lifecycle.change(flow.id, FlowChange(rate=rng.randint(1, 8)), 0)
            case "remove" if flow:
                lifecycle.remove(flow.id)
            case "hold":
                self.earlier[meter_index] = Counter(load_of(flow) if flow else {})
                ledger.hold(meter_index, self.earlier[meter_index])
            case "install" if flow:
                self.installed[meter_index] = self.installed.get(meter_index, Counter()) | Counter(
                    load_of(flow)
                )
                ledger.install(
                    meter_index,
                    [*ledger.installed.get(meter_index, ()), *flow.reservation.directions],
                )
            case "clear":
                self.installed.pop(meter_index, None)
                self.pending.discard(meter_index)
                ledger.install(meter_index, ())
            case "stick" if meter_index in self.installed:
                self.pending ^= {meter_index}
                ledger.set_pending_teardown(meter_index, meter_index in self.pending)

    def maximum(self, meter_index):
        flow = self.ledger.by_meter_index.get(meter_index)
        stuck = self.installed[meter_index] if meter_index in self.pending else Counter()
        return (
            Counter(load_of(flow) if flow else {})
            | self.earlier.get(meter_index, Counter())
            | stuck
        )


def test_a_link_is_charged_the_maximum_of_each_slots_reservations():
    shared = 0
    for seed in range(60):
        meter_indexes = MeterIndexes(seed)
        ledger = meter_indexes.ledger
        for step in range(40):
            try:
                meter_indexes.act()
            except Problem:
                continue
            most = {
                meter_index: meter_indexes.maximum(meter_index)
                for meter_index in {*range(4), *ledger.by_meter_index}
            }
            assert Counter(ledger.reserved) + Counter(ledger.held) == sum(most.values(), Counter())
            assert all(
                ledger.own(x.id) == most[meter_index]
                for meter_index, x in ledger.by_meter_index.items()
            )
            if step % 5 == 0:  # so that changes pile up in between
                assert ledger.installed_load() == sum(meter_indexes.installed.values(), Counter())
            shared += any(
                meter_indexes.earlier.get(x) and ledger.held_for(x) for x in meter_indexes.pending
            )
    assert shared > 20


def test_what_a_preempted_flow_had_stays_held_when_the_newcomer_leaves_the_link():
    bench = Bench.plain((1, 2, 10), (1, 3, 6), (3, 2, 6))
    victim = bench.submit(bench.request(1, 2, 10))
    [link] = victim.placement.links
    bench.confirm()
    request = bench.request(1, 2, 6, priority=1, max_hops=1)
    bench.begin(operation := bench.lifecycle.request([(request.id, request)], 0))
    assert (bench.ledger.reserved[link], bench.ledger.held[link]) == (6, 4)
    bench.lifecycle.suspend(bench.ledger.flows[request.id], "a switch did not take its rules")
    assert bench.ledger.held[link] == 10
    bench.refuse(operation, request.id)
    assert (bench.ledger.reserved[link], bench.ledger.held) == (10, {})
