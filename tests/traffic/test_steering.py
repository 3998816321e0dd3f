"""The plans of steering, judged by an oracle that fills the links drop by drop."""

import itertools
import math
import random
from collections import Counter

import pytest

import topology
from controller.model.elements import Link, Port
from controller.model.flow import host_links
from controller.model.names import end_at
from controller.routing.router import Router
from controller.traffic.demand import Appetite, fair_shares
from controller.traffic.steering import Planner, Sender
from tests.routing.oracle import simple_paths
from tests.rules.test_spread import Desk, M, fat_tree
from tests.traffic.fairness import filled


def settle(desk, limits, host_rate, seed):
    """Plan until nothing moves. Return each pair's links, its hosts' included, and the moves."""
    desk.paths()
    router, rng = Router(desk.network, desk.ledger), random.Random(seed)
    if seed % 2:
        router.use_table(topology.all_pairs(desk.network.snapshot()), desk.network.version)
    senders = {
        (src, dst): Sender(end_at(src), end_at(dst), path, limit)
        for (src, dst), limit in limits.items()
        if (path := desk.trees.path(src.port.dpid, dst.mac)) is not None
    }

    def room(link):
        return desk.network.capacity.get(link, host_rate)

    moved = in_vain = 0
    while in_vain < 6:
        moves = Planner(router, senders, room).moves(rng, chains=in_vain < 4)
        senders |= {key: senders[key]._replace(path=move.path) for key, move in moves.items()}
        moved, in_vain = moved + len(moves), 0 if moves else in_vain + 1
        assert moved < 20 * len(senders), "it does not settle"
    return {key: (*x.path, *host_links(x.src, x.dst)) for key, x in senders.items()}, room, moved


@pytest.mark.parametrize("seed", range(60))
def test_fair_shares_are_those_of_filling_drop_by_drop(seed):
    rng = random.Random(seed)
    rooms = {Link(Port(1, n), Port(2, n)): rng.choice([1, 2, 10]) * M for n in range(6)}
    paths = {key: rng.sample(list(rooms), rng.randint(1, 3)) for key in range(8)}
    limits = {key: rng.choice([math.inf, M / 3, 2 * M]) for key in paths}
    assert fair_shares(paths, rooms.get, limits) == pytest.approx(filled(paths, rooms.get, limits))


@pytest.mark.parametrize("seed", range(20))
def test_a_permutation_on_a_fat_tree_gets_what_one_switch_would_give_it(seed):
    desk = fat_tree(4)
    hosts = random.Random(seed).sample(list(desk.network.hosts.values()), 16)
    limits = dict.fromkeys(zip(hosts, hosts[1:] + hosts[:1], strict=True), math.inf)
    paths, room, _ = settle(desk, limits, M, seed)
    assert sum(filled(paths, room, limits).values()) >= 15 * M


@pytest.mark.parametrize("seed", range(80))
def test_at_rest_no_pair_could_have_much_more_or_the_same_on_a_shorter_path(seed):
    rng = random.Random(seed)
    cables = [(*rng.sample(range(1, 7), 2), rng.choice([5, 10, 40]) * M) for _ in range(11)]
    desk = Desk(cables, rng.choices([cable[0] for cable in cables], k=6))
    pairs = rng.sample(list(itertools.permutations(desk.network.hosts.values(), 2)), 5)
    limits = {pair: rng.choice([math.inf, math.inf, 3 * M, 20 * M]) for pair in pairs}
    paths, room, _ = settle(desk, limits, 30 * M, seed)
    shares = filled(paths, room, limits)
    demands = filled({key: path[-2:] for key, path in paths.items()}, room, limits)
    for (src, dst), share in shares.items():
        others = Counter()
        for key in shares.keys() - {(src, dst)}:
            others.update(dict.fromkeys(paths[key], shares[key]))
        for path in simple_paths(list(desk.network.capacity), src.port.dpid, dst.port.dpid):
            free = min((room(link) - others[link] for link in path), default=math.inf)
            assert min(free, demands[src, dst]) < 1.4 * share
            assert len(path) >= len(paths[src, dst]) - 2 or free < 1.05 * share


@pytest.mark.parametrize(
    ("readings", "limit"),
    [
        ("3 3 3", 3),
        ("6 9.5! 9.5!", math.inf),
        ("9.5! 40 80", math.inf),  # it is still speeding up
        ("9! 9 9 9! 9!", 9),  # it was tried on a wider path, and kept its rate
        ("9 9 4! 4!", 9),
        ("9 9 10! 9! 10! 9!", 9),
        ("9 9 10! 10!", math.inf),
    ],
)
def test_a_sender_is_taken_to_want_more_until_it_has_kept_its_rate_with_room(readings, limit):
    """An exclamation mark is a reading on a full link."""
    appetite = Appetite()
    for reading in readings.split():
        is_full = reading.endswith("!")
        appetite.observe(float(reading.strip("!")), is_squeezed=is_full, is_full=is_full)
    assert appetite.limit == limit
