"""The account's running sums, against sums that are made afresh."""

import random
from collections import Counter

from controller.model.problems import Problem
from controller.model.request import FlowChange
from tests.flows.bench import Bench
from tests.routing.oracle import load_of


class Slots:
    """Does random things to a ledger's slots, and remembers them."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.bench = Bench.random(self.rng, load=12)
        self.ledger = self.bench.ledger
        self.earlier, self.installed, self.pending = {}, {}, set()

    def act(self):
        rng, ledger, lifecycle = self.rng, self.ledger, self.bench.lifecycle
        slot = rng.randrange(4)
        flow = ledger.in_slot.get(slot)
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
                self.earlier[slot] = Counter(load_of(flow) if flow else {})
                ledger.hold(slot, self.earlier[slot])
            case "install" if flow:
                self.installed[slot] = self.installed.get(slot, Counter()) | Counter(load_of(flow))
                ledger.install(
                    slot, [*ledger.installed.get(slot, ()), *flow.reservation.directions]
                )
            case "clear":
                self.installed.pop(slot, None)
                self.pending.discard(slot)
                ledger.install(slot, ())
            case "stick" if slot in self.installed:
                self.pending ^= {slot}
                ledger.set_pending_teardown(slot, slot in self.pending)

    def maximum(self, slot):
        flow = self.ledger.in_slot.get(slot)
        stuck = self.installed[slot] if slot in self.pending else Counter()
        return Counter(load_of(flow) if flow else {}) | self.earlier.get(slot, Counter()) | stuck


def test_a_link_is_charged_the_maximum_of_each_slots_reservations():
    shared = 0
    for seed in range(60):
        slots = Slots(seed)
        ledger = slots.ledger
        for step in range(40):
            try:
                slots.act()
            except Problem:
                continue
            most = {slot: slots.maximum(slot) for slot in {*range(4), *ledger.in_slot}}
            assert Counter(ledger.reserved) + Counter(ledger.held) == sum(most.values(), Counter())
            assert all(ledger.own(x.id) == most[slot] for slot, x in ledger.in_slot.items())
            if step % 5 == 0:  # so that changes pile up in between
                assert ledger.installed_load() == sum(slots.installed.values(), Counter())
            shared += any(slots.earlier.get(x) and ledger.held_for(x) for x in slots.pending)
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
