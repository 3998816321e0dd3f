"""The disjoint pair, against trying every pair of paths."""

import itertools
import random
from collections import Counter

from controller.model.problems import Problem
from controller.routing.disjoint import disjoint_pair
from tests.flows.bench import Bench
from tests.routing.oracle import share_no_cable, simple_paths, total_load


def test_the_pair_is_the_cheapest_that_shares_no_cable():
    rng, traps = random.Random(1), 0
    for _ in range(1500):
        size = rng.randint(5, 8)
        pairs = [(n, n + 1) for n in range(1, size)]
        pairs += [rng.sample(range(1, size + 1), 2) for _ in range(4)]
        network = Bench.plain(*((a, b, 1) for a, b in pairs)).network
        links = [link for link in network.capacity if link.joins_switches and rng.random() < 0.95]
        cost = {link: rng.choice([1, 1, 2, 9]) for link in links}

        def price(*paths, cost=cost):
            return sum(cost[link] for path in paths for link in path)

        paths = list(simple_paths(links, 1, size))
        pairs = [pair for pair in itertools.permutations(paths, 2) if share_no_cable(*pair)]
        found = disjoint_pair(network, 1, size, cost.get)
        if not pairs:
            assert found is None
            continue
        assert found in pairs
        assert price(*found) == min(price(*pair) for pair in pairs)
        traps += all(min(paths, key=price) not in pair for pair in pairs)
    assert traps > 10


def test_a_shortest_path_that_would_block_every_backup_is_passed_over():
    shortest = [(1, 2), (2, 3), (3, 4)]
    around = [(1, 5), (5, 6), (6, 3), (2, 7), (7, 8), (8, 4)]
    bench = Bench.plain(*((a, b, 10) for a, b in shortest + around))
    placement = bench.submit(bench.request(1, 4, 10, protect=True)).placement
    stops = {tuple(link.dst.dpid for link in path) for path in placement[2:4]}
    assert stops == {(5, 6, 3, 4), (2, 7, 8, 4)}


def test_a_protected_flow_has_room_whichever_link_is_cut(record_property):
    rng, seen = random.Random(2), Counter()
    for _ in range(500):
        bench = Bench.random(rng)
        for _ in range(4):
            request = bench.random_request(
                rng, constrained=True, protect=True, rate=rng.randint(1, 6)
            )
            question = bench.question(request)
            pairs, sure = question.pairs(), question.roomy_pairs()
            outcome = bench.submit(request)
            if isinstance(outcome, Problem):
                assert not sure
                seen["missed"] += bool(pairs)
                continue
            found = outcome.placement[2:4]
            assert found in pairs
            assert all(question.length(*found) <= question.length(*pair) for pair in sure)
            assert bench.ledger.reserved == total_load(bench.ledger.flows.values())
            seen["found"] += 1
            seen["shortest"] += all(question.length(*found) <= question.length(*x) for x in pairs)
    record_property("pairs", dict(seen))
    assert seen["found"] > 200
    assert seen["missed"] < seen["found"] / 100
    assert seen["shortest"] > seen["found"] * 0.98


def test_without_a_backup_the_refusal_says_protect():
    bench = Bench.plain((1, 2, 10), (1, 2, 3))
    refusal = bench.submit(bench.request(1, 2, 5, protect=True))
    assert refusal.facts == {"constraint": "protect", "max_rate_bps": 3, "earliest_start_at": None}
