"""Requests on a fat tree whose links, the hosts' too, all have the same capacity."""

import itertools
import math
import random
from collections import Counter
from collections.abc import Iterator

from benchmarks.rearranging.exhaustive import Want, can_make_room
from controller.flows.rearranging import Rearranging
from controller.planning.joint import place_jointly
from controller.planning.offline import OfflineNetwork
from controller.planning.plan import Planner
from topology import Demand, Edge, Network

FULL = 100


def fat_tree(k: int) -> tuple[OfflineNetwork, list[str]]:
    """The network, and the edge switch of each host."""
    edges, half = [], range(k // 2)
    for pod, column, other in itertools.product(range(k), half, half):
        edges.append(Edge(f"e{pod}.{other}", f"a{pod}.{column}", FULL))
        edges.append(Edge(f"a{pod}.{column}", f"c{column}.{other}", FULL))
    homes = [f"e{pod}.{other}" for pod, other, _ in itertools.product(range(k), half, half)]
    return OfflineNetwork(Network.undirected(edges)), homes


def permutation(homes: list[str], rng: random.Random) -> list[Demand]:
    """Each host sends at its full rate to another. Those on one switch need no link."""
    pairs = list(zip(homes, rng.sample(homes, len(homes)), strict=True))
    return [Demand(src, dst, FULL) for src, dst in rng.sample(pairs, len(pairs)) if src != dst]


def mixture(homes: list[str], rng: random.Random) -> list[Demand]:
    """Rates of a tenth to all of a link between random hosts, as far as their own links allow."""
    sent, received, demands = Counter[int](), Counter[int](), []
    for _ in range(30 * len(homes)):
        (src, dst), rate = rng.sample(range(len(homes)), 2), rng.randint(1, 10) * FULL // 10
        if homes[src] != homes[dst] and max(sent[src], received[dst]) + rate <= FULL:
            sent[src] += rate
            received[dst] += rate
            demands.append(Demand(homes[src], homes[dst], rate))
    return demands


def whole_permutations(k: int, count: int) -> Counter[str]:
    """How many of these permutations fit whole, and how many of their demands."""
    (network, homes), tally = fat_tree(k), Counter[str]()
    for seed in range(count):
        planner = Planner(network, permutation(homes, random.Random(seed)))
        plain, joint = planner.place(), place_jointly(planner, 1, math.inf)
        tally["demands"] += len(planner.offers)
        for name, plan in (("in order", plain), ("jointly", joint)):
            tally[f"demands {name}"] += sum(bool(each.placement) for each in plan.results)
            tally[f"whole {name}"] += all(each.placement for each in plan.results)
    return tally


def admissions(network: OfflineNetwork, demands: list[Demand]) -> Iterator[str]:
    """What becomes of each request in turn. The moves are made in waves, as by the controller."""
    offers, plan = Planner(network, demands).offers, Planner(network, []).place()
    lifecycle, ledger = plan.lifecycle, plan.admission.router.ledger
    plan.admission.max_flows = len(offers)
    rearranging = Rearranging(lifecycle)
    for offer in offers:
        named = [(offer.id, offer.request.model_copy(update={"rearrange": True}))]
        made = rearranging.planner(rearranging.demands_of(named)).make_room(lambda: math.inf)
        moves = made.moves
        while moves:
            _, moves = rearranging.next_wave(moves)
        lifecycle.request(named, now=0, places=made.places)
        lifecycle.finalise()
        if offer.id in ledger.flows:
            yield "after moves" if made.moves else "at once"
            continue
        capacity = {(a.dpid, b.dpid): rate for (a, b), rate in network.capacity.items()}
        flows = [
            Want(at.src.dpid, at.dst.dpid, x.rate, tuple(itertools.pairwise(at.switches)))
            for x in ledger.flows.values()
            if (at := x.placement)
        ]
        new = Want(offer.src, offer.dst, offer.request.nearest_rate(0))
        yield {True: "missed", False: "impossible", None: "unknown"}[
            can_make_room(capacity, flows, new)
        ]
