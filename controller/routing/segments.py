"""Placing a flow that crosses routers: a path for each L2 segment, with bounds on their sum.

The segments compete for links, which makes the exact problem NP-hard. They are placed one after
the other, each in what the earlier ones leave, and several orders are tried.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from controller.model.elements import Link
from controller.model.flow import Placement
from controller.model.network import Network
from controller.routing.search import Residual
from controller.routing.spec import PathSpec

MAX_SPLITS = 32
Finder = Callable[[PathSpec, Residual], Placement | None]
"""Gives a placement that fits, or None."""


class _Extent(NamedTuple):
    hops: int
    latency: float


def place_segments(
    network: Network,
    spec: PathSpec,
    residual: Residual,
    *,
    length: Callable[[Link], int],
    shortest: Finder,
    find: Finder,
) -> Placement | None:
    """Let each segment go first in turn, and return the result of the least ``length``.

    ``find`` places one segment. ``shortest`` tells how much of a bound one needs at the least.
    """
    parts = spec.segments
    least = [_least_extent(network, part, residual, shortest) for part in parts]
    numbers = list(range(len(parts)))
    orders = [numbers[first:] + numbers[:first] for first in numbers]
    found = (
        _in_order(network, spec, split, residual, find, order, least)
        for split in itertools.islice(_splits(parts, spec.via), MAX_SPLITS)
        for order in orders
    )
    return min(
        filter(None, found), key=lambda x: sum(map(length, (*x.links, *x.backup))), default=None
    )


def _splits(parts: Sequence[PathSpec], via: tuple[int, ...]) -> Iterator[list[PathSpec]]:
    """Each division of the ``via`` switches among the segments that keeps their order."""
    for cuts in itertools.combinations_with_replacement(range(len(via) + 1), len(parts) - 1):
        shares = (via[a:b] for a, b in itertools.pairwise((0, *cuts, len(via))))
        yield [part._replace(via=share) for part, share in zip(parts, shares, strict=True)]


def _in_order(
    network: Network,
    spec: PathSpec,
    parts: Sequence[PathSpec],
    residual: Residual,
    find: Finder,
    order: Sequence[int],
    least: Sequence[_Extent],
) -> Placement | None:
    """A segment may use all of a bound but what the others have used, or will need at the least."""
    extents = list(least)
    taken: Counter[Link] = Counter()
    placed: dict[int, Placement] = {}
    for number in order:
        part, others = parts[number], extents[:number] + extents[number + 1 :]
        if spec.max_hops is not None:
            part = part._replace(max_hops=max(spec.max_hops - sum(x.hops for x in others), 0))
        if spec.max_latency_ms is not None:
            left = spec.max_latency_ms - sum(x.latency for x in others)
            part = part._replace(max_latency_ms=max(left, 0))
        if (segment := find(part, lambda link: residual(link) - taken[link])) is None:
            return None
        placed[number], extents[number] = segment, _extent(network, segment)
        taken.update(segment.needs(spec.rate, spec.reverse_rate))
    return Placement.joined([placed[number] for number in sorted(placed)], spec.gateways)


def _extent(network: Network, segment: Placement | None) -> _Extent:
    paths = (segment.links, segment.backup) if segment else ((),)
    return _Extent(max(map(len, paths)), max(map(network.path_latency, paths)))


def _least_extent(
    network: Network, part: PathSpec, residual: Residual, shortest: Finder
) -> _Extent:
    def alone(metric: str) -> _Extent:
        return _extent(network, shortest(part._replace(metric=metric), residual))

    return _Extent(
        0 if part.max_hops is None else alone("hops").hops,
        0 if part.max_latency_ms is None else alone("latency").latency,
    )


def width(placement: Placement, residual: Residual, reverse_rate: int = 0) -> int:
    """The highest rate that fits between two hosts. A link that is crossed twice counts twice."""
    back = placement.needs(0, reverse_rate)
    return min((residual(link) - back[link]) // times for link, times in placement.needs(1).items())


def frontier(find: Finder, spec: PathSpec, residual: Residual) -> list[Placement]:
    """Each placement that is wider than every shorter one."""
    spec = spec._replace(metric="hops", protect=False, rate=1)
    routes: list[Placement] = []
    while found := find(spec, residual):
        routes = [*(each for each in routes if len(each.links) < len(found.links)), found]
        spec = spec._replace(rate=width(found, residual, spec.reverse_rate) + 1)
    return routes
