"""Overlap and nesting, against sets of enumerated packets."""

import functools
import ipaddress
import itertools
import random
from collections import Counter

import pytest

from controller.model.claims import Claims
from controller.model.problems import Problem
from controller.model.request import FlowRequest
from controller.model.selector import Selector
from tests.flows.bench import Bench

A, B = "00:00:00:00:00:01", "00:00:00:00:00:02"
PREFIXES = {
    4: [None, "0.0.0.0/0", "10.0.0.0/8", "10.0.0.0/9", "10.128.0.0/9", "10.0.0.1/32"],
    6: [None, "::/0", "fd00::/16", "fd00::1/128"],
}
ADDRESSES = {
    4: ["10.0.0.1", "10.0.0.2", "10.128.0.1", "11.0.0.1"],
    6: ["fd00::1", "fd00::2", "fe00::1"],
}
TRANSPORTS = [("icmp", None, None), (47, None, None), (50, None, None)]
TRANSPORTS += itertools.product(["tcp", "udp"], [0, 80, 81], [0, 80, 81])
PACKETS = [(*(None,) * 6, vlan) for vlan in (None, 10)]  # those that are not IP
PACKETS += [
    (*ends, *transport, dscp, vlan)
    for addresses in ADDRESSES.values()
    for ends in itertools.product(addresses, repeat=2)
    for transport in TRANSPORTS
    for dscp in (0, 46)
    for vlan in (None, 10)
]


@functools.cache
def covers(prefix, address):
    return not prefix or (address and ipaddress.ip_address(address) in ipaddress.ip_network(prefix))


@functools.cache
def packets_in(match):
    wanted = (match.proto, match.src_port, match.dst_port, match.dscp, match.vlan)
    return frozenset(
        packet
        for packet in PACKETS
        if covers(match.src_prefix, packet[0])
        and covers(match.dst_prefix, packet[1])
        and all(x is None or x == y for x, y in zip(wanted, packet[2:], strict=True))
    )


def random_request(rng):
    prefixes = rng.choice([[None], PREFIXES[4], PREFIXES[4], PREFIXES[6]])
    match = {"src_prefix": rng.choice(prefixes), "dst_prefix": rng.choice(prefixes)}
    match["proto"] = rng.choice([None, "tcp", "udp", "udp", "icmp", 47])
    if match["proto"] in ("tcp", "udp"):
        match |= {side: rng.choice([None, None, 0, 80]) for side in ("src_port", "dst_port")}
    match |= {"dscp": rng.choice([None] * 4 + [0, 46]), "vlan": rng.choice([None] * 4 + [10])}
    return FlowRequest(src=A, dst=B, rate=1, match=match)


def clash(a, b, **options):
    claims = Claims()
    claims.add(a, "a")
    return list(dict(claims.clashes(b, **options))) == ["a"]


def test_selectors_clash_just_when_they_share_packets_and_neither_lies_inside_the_other():
    rng, seen = random.Random(1), Counter()
    requests = [random_request(rng) for _ in range(150)]
    selectors = [(Selector.of(x, A, B), packets_in(x.match)) for x in requests]
    for (a, mine), (b, theirs) in itertools.product(selectors, repeat=2):
        nested = mine < theirs or theirs < mine
        found = clash(a, b)
        assert found == bool(mine & theirs and not nested), (a, b)
        assert clash(a, b, nested=True) == nested, (a, b)
        assert clash(a.reverse, b.reverse) == found
        if mine < theirs:
            assert a.specificity > b.specificity, (a, b)
        seen[nested, found] += 1
    assert len(seen) == 3
    assert min(seen.values()) > 500


def test_the_index_finds_the_same_clashes_as_comparing_with_every_claim():
    rng, claims, held = random.Random(2), Claims(), {}
    for number in range(500):
        selector = Selector.of(random_request(rng), *rng.sample([A, B], 2))
        expected = {key for key, x in held.items() if x[:2] == selector.ends and clash(x, selector)}
        assert dict(claims.clashes(selector)).keys() == expected
        held[f"f{number}"] = selector
        claims.add(selector, f"f{number}")
        if len(held) > 60:
            gone = rng.choice(list(held))
            claims.remove(held.pop(gone), gone)


@pytest.mark.parametrize(
    ("fields", "overlaps"),
    [
        ({"src": "10.0.0.1", "dst": "10.0.0.2"}, False),
        ({"src": "s1", "dst": "s2"}, False),
        ({"src": A, "dst": B}, False),
        ({"src": A, "dst": B, "match": {"proto": "udp", "src_port": 53}}, True),
        ({"src": "10.0.0.1", "dst": "10.0.0.2", "match": {"proto": 17, "dst_port": 1}}, True),
        ({"src": "10.0.0.2", "dst": "10.0.0.1", "match": {"proto": "udp", "src_port": 1}}, False),
        ({"src": B, "dst": A, "reverse_rate": 1, "match": {"proto": "udp", "dst_port": 9}}, True),
    ],
)
def test_what_may_run_beside_a_flow_to_udp_port_1(fields, overlaps):
    bench = Bench.plain((1, 2, 10))
    match = {"proto": "udp", "dst_port": 1}
    bench.submit(FlowRequest(id="f1", src="10.0.0.1", dst="10.0.0.2", rate=1, match=match))
    outcome = bench.submit(FlowRequest(id="new", rate=1, **fields))
    assert isinstance(outcome, Problem) == overlaps
    assert not overlaps or (outcome.code, outcome.facts) == ("overlap", {"flow": "f1"})
