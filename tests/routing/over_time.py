"""What is reserved when, by adding up every flow at every moment at which anything changes."""

import itertools
import math
from collections import Counter

from tests.routing.oracle import load_on, share_no_cable


def span_of(flow):
    """The time for which it has room."""
    ends = (x for x in (flow.expires_at, flow.yields_at) if x is not None)
    return -math.inf if flow.starts_at is None else flow.starts_at, min(ends, default=math.inf)


def stays_of(flow):
    """Each placement that it has reserved, with its start and end."""
    return [(span_of(flow), flow.placement), *flow.moves] if flow.placement else []


def placement_at(flow, moment):
    return next((at for (start, end), at in stays_of(flow) if start <= moment < end), None)


def moments(flows, start=-math.inf, end=math.inf, windows=()):
    spans = [*map(span_of, flows), *(span for flow in flows for span, _ in flow.moves)]
    spans += (window[1:] for window in windows)
    return [start, *sorted({moment for span in spans for moment in span if start < moment < end})]


def is_closed(link, windows, start, end):
    """Whether maintenance has the link at some time from start to end, or at start if they are the
    same. Each window is its parts, its start and its end."""
    ends = {*link, link.src.dpid, link.dst.dpid}
    return any(ends & parts and start < b and (a <= start or a < end) for parts, a, b in windows)


def check_clear_of(windows, flows, now):
    for flow in flows:
        for (start, end), at in stays_of(flow):
            links = load_on(at, 1, flow.request.reverse_rate) if max(start, now) < end else ()
            closed = [x for x in links if is_closed(x, windows, max(start, now), end)]
            assert not closed, f"{flow.id} has {closed} during maintenance"


def booked_load(flow):
    """The most that it takes of each link at any time."""
    most = Counter()
    for _, at in stays_of(flow):
        most |= load_on(at, flow.rate, flow.request.reverse_rate)
    return most


def load_at(flows, moment):
    total = Counter()
    for flow in flows:
        if at := placement_at(flow, moment):
            total.update(load_on(at, flow.rate, flow.request.reverse_rate))
    return total


def peak_load(flows, start=-math.inf, end=math.inf):
    peak = Counter()
    for moment in moments(flows, start, end):
        peak |= load_at(flows, moment)
    return peak


def cables_of(flow):
    return tuple(link for _, at in stays_of(flow) for link in (*at.links, *at.backup))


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
