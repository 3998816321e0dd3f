"""What is reserved when, by adding up every flow at every moment at which anything changes."""

import itertools
import math
from collections import Counter

from tests.routing.oracle import load_on, share_no_cable


def span_of(flow):
    """The time for which it has room."""
    ends = (x for x in (flow.expires_at, flow.yields_at) if x is not None)
    return -math.inf if flow.starts_at is None else flow.starts_at, min(ends, default=math.inf)


def moments(flows, start=-math.inf, end=math.inf):
    times = {moment for flow in flows for moment in span_of(flow) if start < moment < end}
    return [start, *sorted(times)]


def booked_load(flow):
    return load_on(flow.placement, flow.rate, flow.request.reverse_rate) if flow.placement else {}


def load_at(flows, moment):
    total = Counter()
    for flow in flows:
        start, end = span_of(flow)
        if start <= moment < end:
            total.update(booked_load(flow))
    return total


def peak_load(flows, start=-math.inf, end=math.inf):
    peak = Counter()
    for moment in moments(flows, start, end):
        peak |= load_at(flows, moment)
    return peak


def cables_of(flow):
    return (*flow.placement.links, *flow.placement.backup) if flow.placement else ()


def partners(flows, flow_id, request):
    """The flows that it names in ``diverse_from``, and those that name it."""
    return [x for x in flows if x.id in request.diverse_from or flow_id in x.request.diverse_from]


def check_diversity(flows):
    """Return how many pairs that concerned."""
    bound = [
        (a, b)
        for a, b in itertools.permutations(flows, 2)
        if b.id in a.request.diverse_from and cables_of(a) and cables_of(b)
    ]
    for a, b in bound:
        assert share_no_cable(cables_of(a), cables_of(b)), f"{a.id} shares a link with {b.id}"
    return len(bound)
