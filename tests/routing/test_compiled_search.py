"""The compiled search gives the very path that the plain one does, as links and flows change."""

import itertools
import random
from contextlib import suppress

import pytest

import topology
from controller.model.account import REARRANGEMENT
from controller.model.budget import Budget, OverBudget
from controller.model.elements import Link, Port, Switch
from controller.model.request import Parsed
from controller.model.timeline import ALWAYS
from controller.routing.free_links import FreeLinks
from controller.routing.search import fewest_hops
from controller.routing.spec import Adjusted
from tests.flows.bench import Bench


def disturb(bench, rng, numbers):
    network = bench.network
    links = sorted(link for link in network.capacity if link.joins_switches)
    kinds = ["flow", "flow", "window", "remove", "keep", "resize", "drop", "cable", "switch"]
    match rng.choice(kinds):
        case "flow":
            bench.submit(bench.request(*rng.sample([1, 2, 3], 2), rng.randint(1, 6)))
        case "window":
            start = {"start_at": Parsed(rng.choice([10, 20, 30]))} if rng.random() < 0.7 else {}
            ends, length = rng.sample([1, 2, 3], 2), rng.choice([5, 15])
            bench.submit(bench.request(*ends, rng.randint(1, 6), duration_s=length, **start))
        case "remove" if bench.ledger.flows:
            bench.lifecycle.remove(rng.choice(sorted(bench.ledger.flows)))
        case "keep" if links:
            bench.ledger.hold(REARRANGEMENT, {rng.choice(links): 3})
        case "resize" if links:
            network.put_link(rng.choice(links), rng.choice([2, 10, 20]), 0)
        case "drop" if links:
            network.drop_link(rng.choice(links))
        case "cable":
            ends = (Port(dpid, next(numbers)) for dpid in rng.sample(sorted(network.switches), 2))
            network.put_link(Link(*ends), rng.choice([4, 10]), 0)
        case "switch":
            dpid = rng.choice([next(numbers), 2**64 - next(numbers)])
            network.put_switch(Switch(dpid, f"s{dpid}"))


@pytest.mark.parametrize("seed", range(20))
def test_it_equals_the_plain_search(seed):
    rng, numbers, lengths = random.Random(seed), itertools.count(200), set()
    ring = [(n, n % 12 + 1) for n in range(1, 13)]
    chords = [rng.sample(range(1, 13), 2) for _ in range(rng.randint(0, 14))]
    bench = Bench.plain(*((*ends, rng.choice([4, 10, 10, 20])) for ends in ring + chords))
    compiled = FreeLinks(bench.network, bench.ledger)
    for _ in range(40):
        for _ in range(rng.randint(1, 3)):
            disturb(bench, rng, numbers)
        for _ in range(15):
            src, dst = rng.choices(sorted(bench.network.switches), k=2)
            rate = rng.choice([1, 1, 4, 5, 10, 11])
            links = rng.sample(sorted(bench.network.capacity), 3)
            own = dict.fromkeys(links[: rng.choice([0, 3])], rng.choice([3, 10]))
            barred = frozenset([links[0].src, rng.randint(1, 12)][: rng.choice([0, 0, 1, 2])])
            usable = Adjusted(bench.router.over_time().during(ALWAYS), own, barred)
            path = fewest_hops(bench.network, src, dst, usable, rate)
            with suppress(OverBudget):  # which must leave the arrays right
                compiled.fewest_hops(src, dst, rate, own, barred, Budget(rng.randint(0, 20)))
            assert compiled.fewest_hops(src, dst, rate, own, barred) == path
            lengths.add(path and len(path))
    assert lengths >= {None, 1, 2, 3}


def test_a_booking_does_not_send_searches_back_to_python(monkeypatch):
    bench = Bench.plain((1, 2, 10), (1, 3, 10), (3, 2, 10))
    bench.router.use_table(topology.all_pairs(bench.network.snapshot()), bench.network.version)
    assert bench.submit(bench.request(1, 2, 8, start_at=Parsed(60), duration_s=60)).placement
    bench.confirm()
    monkeypatch.delattr("controller.routing.router.fewest_hops")
    assert bench.submit(bench.request(1, 2, 5)).placement.switches == [1, 3, 2]
    assert bench.submit(bench.request(1, 2, 5, avoid=["s1-s2"])).placement.switches == [1, 3, 2]
