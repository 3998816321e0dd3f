"""What should fit, by trying every path. It shares no reasoning with the controller."""

import itertools
from collections import Counter
from dataclasses import dataclass, field

from controller.model.elements import OUTSIDE, Link, Port


def backwards(path):
    return tuple(Link(link.dst, link.src) for link in reversed(path))


def after_cut(links, backup, cut):
    """The way a protected packet goes when one link of its path is dead."""
    return (*links[:cut], *backwards(links[:cut]), *backup)


def host_links(src, dst):
    if src.port is None:
        return ()
    return Link(OUTSIDE, Port(src.dpid, src.port)), Link(Port(dst.dpid, dst.port), OUTSIDE)


def worst_load(src, dst, links, backup, rate, reverse_rate):
    """The most that a flow puts on each link, with its path whole or with any one cut."""
    cases = [(links, backwards(links))]
    for cut in range(len(links) if backup else 0):
        back = after_cut(backwards(links), backwards(backup), len(links) - 1 - cut)
        cases.append((after_cut(links, backup, cut), back))
    worst = {}
    for there, back in cases:
        load = {}
        for way, amount in (
            (there + host_links(src, dst), rate),
            (back + host_links(dst, src), reverse_rate),
        ):
            for link in way if amount else ():
                load[link] = load.get(link, 0) + amount
        worst |= {link: amount for link, amount in load.items() if amount > worst.get(link, 0)}
    return worst


def load_of(flow):
    """What it takes now."""
    is_running = flow.placement and flow.starts_at is None and flow.request.reserve
    return load_on(flow.placement, flow.rate, flow.request.reverse_rate) if is_running else {}


def links_of(flow):
    """Those that it uses now, whether or not it reserves anything."""
    is_running = flow.placement and flow.starts_at is None
    return set(load_on(flow.placement, 1, flow.request.reverse_rate)) if is_running else set()


def load_on(placement, rate, reverse_rate):
    """Each packet crosses every stretch."""
    total = Counter()
    for stretch in placement.segments:
        total.update(worst_load(*stretch[:4], rate, reverse_rate or 0))
    return total


def total_load(flows):
    total = Counter()
    for flow in flows:
        total.update(load_of(flow))
    return total


def simple_paths(links, src, dst):
    leaving = {}
    for link in links:
        leaving.setdefault(link.src.dpid, []).append(link)
    stack = [((), (src,))]
    while stack:
        path, visited = stack.pop()
        if visited[-1] == dst:
            yield path
            continue
        for link in leaving.get(visited[-1], ()):
            if link.dst.dpid not in visited:
                stack.append(((*path, link), (*visited, link.dst.dpid)))


def is_named(link, name):
    """Whether a link is one that ``s3``, ``s3:2`` or ``s3-s4`` stands for."""
    a, b = (f"s{end.dpid}" for end in link)
    return name in (a, b, f"{a}:{link.src.port}", f"{b}:{link.dst.port}", f"{a}-{b}", f"{b}-{a}")


def share_no_cable(a, b):
    return not set(a) & {*b, *backwards(b)}


def are_disjoint(request, a, b):
    """As a path and its backup must be. Both pass the switches of ``via``."""
    shared = {f"s{x.dst.dpid}" for x in a[:-1]} & {f"s{x.dst.dpid}" for x in b[:-1]}
    return share_no_cable(a, b) and (request.disjoint != "switches" or shared <= set(request.via))


def survives_any_risk(risks, a, b):
    """Whichever group fails, one of the two paths is whole. ``risks`` has each port's."""
    for name in set().union(*risks.values()):
        dead = {port for port, names in risks.items() if name in names}
        if all(any(dead & set(link) for link in path) for path in (a, b)):
            return False
    return True


def passes_via(request, dpids):
    places = iter(f"s{dpid}" for dpid in dpids)
    return all(any(name == here for here in places) for name in request.via)


@dataclass
class Question:
    """One request, asked of a network with ``residual`` bit/s on each link."""

    request: object
    src: object
    dst: object
    rate: int
    residual: dict
    latency: dict
    closed: set = field(default_factory=set)  # switches and ports
    apart: list = field(default_factory=list)  # the links of flows that it must be diverse from
    risks: dict = field(default_factory=dict)  # by port

    def length(self, *paths):
        links = list(itertools.chain(*paths))
        return (
            sum(self.latency[x] for x in links) if self.request.metric == "latency" else len(links)
        )

    def obeys(self, path):
        request = self.request
        everything = (*path, *host_links(self.src, self.dst))
        return (
            not any(is_named(link, name) for name in request.avoid for link in everything)
            and share_no_cable(path, self.apart)
            and request.path in ((), (f"s{self.src.dpid}", *(f"s{x.dst.dpid}" for x in path)))
            and (request.max_hops is None or len(path) <= request.max_hops)
            and sum(self.latency[link] for link in path) <= (request.max_latency_ms or 1e9)
        )

    def is_open(self, path):
        """A closed switch still serves the flows that start or end on it."""
        closed = self.closed - {self.src.dpid, self.dst.dpid}
        return not any(end in closed or end.dpid in closed for link in path for end in link)

    def has_room(self, path, backup=()):
        back = self.request.reverse_rate or 0
        load = worst_load(self.src, self.dst, path, backup, self.rate, back)
        return all(self.residual.get(link, 0) >= amount for link, amount in load.items())

    def paths(self):
        links = [link for link in self.residual if OUTSIDE not in link]
        candidates = (
            path
            for path in simple_paths(links, self.src.dpid, self.dst.dpid)
            if passes_via(self.request, [self.src.dpid, *(x.dst.dpid for x in path)])
        )
        return [x for x in candidates if self.is_open(x) and self.obeys(x) and self.has_room(x)]

    def pairs(self):
        return [
            pair
            for pair in itertools.permutations(self.paths(), 2)
            if are_disjoint(self.request, *pair)
            and (self.request.disjoint != "risks" or survives_any_risk(self.risks, *pair))
            and self.has_room(*pair)
        ]

    def roomy_pairs(self):
        """The pairs that the controller is sure to find: those with room in both directions,
        when no bound applies. Beyond them the problem is NP-hard."""
        request = self.request
        if request.max_hops is not None or request.max_latency_ms is not None:
            return []
        most = max(self.rate, request.reverse_rate or 0)
        return [
            (a, b)
            for a, b in self.pairs()
            if all(self.residual.get(link, 0) >= most for link in (*a, *b, *backwards(a + b)))
        ]
