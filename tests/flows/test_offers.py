"""Whatever a refusal offers or advises is granted when it is taken."""

import random
import re
from collections import Counter

import pytest

from controller.model.problems import Problem
from controller.model.request import FlowChange, FlowRequest
from mininet_scenarios import three_paths
from simulator.served import Served
from tests.flows.bench import Bench
from topology import parse_rate
from topology.times import format_moment, parse_rfc3339

MATCHES = [{}, {"proto": "udp"}, {"dscp": 1}, {"proto": "udp", "dst_port": 9}]
LIFTED = {"max_hops": None, "max_latency_ms": None, "avoid": (), "protect": False}


def asked(request, **fields):
    """The request with other fields, which may be written as a client would."""
    given = {name: getattr(request, name) for name in request.model_fields_set} | fields
    if isinstance(given.get("start_at"), float):
        given["start_at"] = format_moment(given["start_at"])
    return FlowRequest(**given)


def random_request(bench, rng):
    """Few pairs and few matches, so that many overlap."""
    request = bench.random_request(rng, constrained=rng.random() < 0.5)
    fields = {"priority": rng.choice([0, 0, 0, 1]), "protect": rng.random() < 0.1}
    if rng.random() < 0.6:
        fields |= {"src": "10.0.0.1", "dst": "10.0.0.3", "match": rng.choice(MATCHES)}
    if rng.random() < 0.9:
        fields["duration_s"] = rng.choice([10, 25, 60])
    if rng.random() < 0.7:
        fields["start_at"] = float(rng.randrange(10, 120, 5))
    return asked(request, **fields)


def is_granted(bench, request):
    return not isinstance(bench.attempt(request), Problem)


def is_granted_once_freed(bench, request, names):
    mark = bench.lifecycle.mark()
    for link in bench.network.capacity:
        if bench.network.describe(link) in names:
            assert bench.ledger.shares(link), "nothing is reserved there"
    for flow_id in list(bench.ledger.flows):
        if any(bench.network.describe(link) in names for link in bench.ledger.needs(flow_id)):
            bench.lifecycle.put(flow_id, None)
    granted = is_granted(bench, request)
    bench.lifecycle.roll_back(mark)
    return granted


def take_every_offer(bench, request, refusal, taken):
    facts, detail = refusal.facts, refusal.detail
    if most := facts.get("max_rate_bps"):
        assert is_granted(bench, asked(request, rate=most))
        taken["rate"] += 1
    for rate in re.findall(r"at most ([0-9.]+ \w*bit/s)", detail):
        assert is_granted(bench, asked(request, rate=parse_rate(rate)))
    assert most or "lower the rate" not in detail.lower()
    if start := facts.get("earliest_start_at"):
        assert is_granted(bench, asked(request, start_at=start))
        taken[f"time after {refusal.code}"] += 1
    if refusal.code != "unreachable":  # and no earlier time would have done
        until = parse_rfc3339(start) if start else 190
        for moment in range(int(until) - 5, int(request.start_at or 0), -45):
            assert not is_granted(bench, asked(request, start_at=float(moment)))
    if advised := re.search(r"ree some bandwidth on (.*?)\.", detail):
        assert is_granted_once_freed(bench, request, re.split(", | and ", advised[1]))
        taken["links"] += 1
    if "would not help" in detail:
        everywhere = [
            bench.network.describe(x) for x in bench.network.capacity if bench.ledger.shares(x)
        ]
        assert not is_granted_once_freed(bench, request, everywhere)
    if refusal.code == "constraint":
        lifted = {name: value for name, value in LIFTED.items() if name in detail}
        assert is_granted(bench, asked(request, **lifted))
        taken["constraint"] += 1
    avoided = set(bench.network.links_of(bench.router.resolve(request, 1).avoid))
    assert avoided.isdisjoint(x for x, *_ in facts.get("limiting_links", ()) if x.joins_switches)


def test_every_offer_is_granted():
    taken = Counter()
    for seed in range(25):
        rng = random.Random(seed)
        bench = Bench.random(rng)
        for _ in range(25):
            request = random_request(bench, rng)
            if isinstance(refusal := bench.submit(request), Problem):
                take_every_offer(bench, request, refusal, taken)
            bench.confirm()
    kinds = ["rate", "links", "constraint", "time after overlap", "time after no_capacity"]
    assert min(taken[kind] for kind in kinds) >= 10, taken


def test_a_running_flow_is_offered_no_other_start():
    bench = Bench.plain((1, 2, 10))
    bench.submit(bench.request(1, 2, 5, duration_s=50))
    flow = bench.submit(bench.request(1, 2, 5))
    with pytest.raises(Problem) as refused:
        bench.admission.changed(flow, FlowChange(rate=8), 0)
    assert (refused.value.facts["max_rate_bps"], refused.value.facts["earliest_start_at"]) == (
        5,
        None,
    )


def test_a_waiting_flow_names_the_link_that_is_down():
    served = Served(three_paths())
    served.api.request_flow("h1", "h2", "80M", id="copy").expect(201)
    served.cut("s1", "s2")  # too narrow to matter
    served.cut("s1", "s3")
    served.run(1)
    detail = served.api.flow("copy")["detail"]
    served.kill()
    assert re.search(r"Ask for at most 60 Mbit/s\. .*Link s1:\d > s3:\d is down\.$", detail)
    assert "> s2" not in detail
