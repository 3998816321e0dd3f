"""Flows across routers, against trying every path for every segment."""

import itertools
import random
from collections import Counter

import pytest

from controller.model.elements import Address, End, Host, Port
from controller.model.l3_paths import L3Path, Segment
from controller.model.problems import Problem
from controller.model.request import FlowRequest
from controller.routing import segments
from controller.store.records import flow_record, read_records
from tests.flows.bench import Bench, changed
from tests.routing.oracle import Question, total_load, worst_load


def mac(number):
    return f"00:00:00:00:00:{number:02x}"


def route_by(bench, request, *hosts):
    """Each two of the hosts, by number, are a segment's sender and receiver."""
    way = L3Path(tuple(map(Segment, map(mac, hosts[::2]), map(mac, hosts[1::2]))), is_whole=True)
    bench.network.set_l3_path(request.pair, way)
    ends = [End(*bench.network.hosts[mac(n)].port, mac(n)) for n in hosts]
    return list(zip(ends[::2], ends[1::2], strict=True))


def random_case(seed):
    rng = random.Random(seed)
    bench = Bench.random(rng, load=3)
    request = bench.random_request(rng, constrained=True, rate=rng.randint(1, 7))
    src, dst = (int(name.split(".")[-1]) for name in (request.src, request.dst))
    others = sorted(bench.network.switches.keys() - {src, dst})
    routers = [x for _ in range(min(len(others), rng.randint(1, 2))) for x in [others.pop()] * 2]
    if others and rng.random() < 0.5:
        routers[-1] = others.pop()
    return bench, request, route_by(bench, request, src, *routers, dst)


def options(bench, request, way):
    """Each choice of paths that meets the constraints, with its load. And the room for it."""
    whole = bench.question(changed(request, reverse_rate=None))
    questions = [
        Question(request, *ends, request.rate, whole.residual, whole.latency) for ends in way
    ]
    found = {}
    for paths in itertools.product(*(question.paths() for question in questions)):
        if all(question.obeys(sum(paths, ())) for question in questions):
            found[paths] = load = Counter()
            for ends, path in zip(way, paths, strict=True):
                load.update(worst_load(*ends, path, (), request.rate, request.reverse_rate or 0))
    return found, whole


def test_what_is_placed_fits_and_is_shortest_unless_segments_compete_for_a_link():
    seen = Counter()
    for seed in range(600):
        bench, request, way = random_case(seed)
        found, question = options(bench, request, way)
        fitting = [
            x for x, load in found.items() if all(load[k] <= question.residual[k] for k in load)
        ]
        outcome = bench.attempt(request)
        bounds = (request.max_hops is not None, request.max_latency_ms is not None)
        is_free = len(fitting) == len(found)
        if isinstance(outcome, Problem):
            assert not (fitting and is_free and not all(bounds)), (seed, outcome)
            seen["missed" if fitting else "refused for sharing" if found else "refused"] += 1
            if most := outcome.facts.get("max_rate_bps"):
                assert not isinstance(bench.attempt(changed(request, rate=most)), Problem), seed
            continue
        paths = tuple(each.links for each in outcome.placement.segments)
        assert paths in fitting, seed
        seen["placed"] += 1
        if is_free and not bounds[request.metric == "hops"]:
            assert question.length(*paths) == min(question.length(*x) for x in fitting), seed
    assert seen["placed"] > 150
    assert seen["refused for sharing"] > 5
    assert seen["missed"] <= seen["placed"] / 100


def test_each_route_of_the_frontier_fits_at_its_width_and_no_higher():
    for seed in range(100):
        bench, request, _ = random_case(seed)
        router, spec = bench.router, bench.router.resolve(request, 1)
        routes = segments.frontier(router.find, spec, router.available)
        widths = [segments.width(x, router.available, spec.reverse_rate) for x in routes]
        for values in (widths, [len(x.links) for x in routes]):
            assert values == sorted(set(values)), seed
        for route, width in zip(routes, widths, strict=True):
            fits = [
                router.fits(spec._replace(rate=width + n), route, router.available) for n in (0, 1)
            ]
            assert fits == [True, False], seed


@pytest.fixture
def bench():
    """From host 1 to host 2, by a router that takes packets in on s2 and sends them out on s1."""
    bench = Bench.plain((1, 2, 10))
    for number, dpid in ((11, 2), (12, 1)):
        bench.network.put_host(Host(mac(number), Port(dpid, 100), (Address(f"10.0.0.{number}"),)))
    route_by(bench, bench.request(1, 2, 1), 1, 11, 12, 2)
    return bench


def test_a_routed_flow_displaces_enough_for_every_crossing(bench):
    for _ in range(3):
        bench.submit(bench.request(12, 11, 3))
    bench.confirm()
    assert bench.submit(bench.request(1, 2, 3, priority=1)).placement
    assert len(bench.ledger.waiting) == 2
    assert bench.ledger.reserved == total_load(bench.ledger.flows.values())


def test_a_segment_is_claimed_against_flows_between_its_macs(bench):
    routed = bench.submit(FlowRequest(id="a", src="10.0.0.1", dst="10.0.0.2", rate=1))
    rival = FlowRequest(id="b", src=mac(12), dst=mac(2), rate=1, match={"proto": "udp"})
    assert bench.submit(rival).facts == {"flow": routed.id}
    assert bench.submit(FlowRequest(id="c", src=mac(12), dst=mac(2), rate=1)).placement


def test_its_way_is_stored(bench):
    flow = bench.submit(bench.request(1, 2, 1))
    [stored] = read_records(dict([flow_record(flow.id, flow)])).flows
    assert stored.reservation == flow.reservation
    assert len(stored.placement.segments) == 2
