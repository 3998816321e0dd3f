"""The shortest paths that fit, one after another (Yen's algorithm, in Lawler's form)."""

import heapq
import itertools
from collections.abc import Iterator

from controller.model.elements import Link, Path
from controller.routing.router import Router
from controller.routing.search import Residual
from controller.routing.spec import PathSpec


def shortest_paths(router: Router, spec: PathSpec, usable: Residual) -> Iterator[Path]:
    """Every loop-free path that has room and meets the spec, shortest first by its metric.

    Each path that is found splits the remaining ones by the link at which they leave it. A part is
    described by the links that it may not use, so each search is the router's usual one, and keeps
    to ``via`` and the bounds. How much room a link has never breaks a tie.
    """
    length, out, order = router.length(spec), router.network.out, itertools.count()
    parts: list[tuple[int, int, int, Path, int, frozenset[Link]]] = []

    def search(banned: frozenset[Link], fixed: int) -> None:
        def fits(link: Link) -> int:
            return spec.rate if link not in banned and usable(link) >= spec.rate else 0

        router.budget.spend(10 + len(banned) / 8)
        if (path := router.shortest(spec, fits, by_table=False)) is not None:
            rank = sum(map(length, path)), len(path), next(order)
            heapq.heappush(parts, (*rank, path, fixed, banned))

    search(frozenset(), 0)
    while parts:
        *_, path, fixed, banned = heapq.heappop(parts)
        yield path
        for number, link in enumerate(path[fixed:], fixed):
            search(banned | {link}, number)
            banned |= out[link.src.dpid].keys() - {link}
