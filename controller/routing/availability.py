"""The frontier between two ends, as it changes over a span of time."""

import bisect
import itertools
import math
from array import array
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import NamedTuple

import numpy as np

from controller.model.budget import Budget, OverBudget
from controller.model.elements import Link
from controller.model.flow import Placement, host_links
from controller.model.timeline import Window
from controller.routing import segments
from controller.routing.residual import STEPS_PER_UNIT
from controller.routing.router import Router
from controller.routing.search import Residual
from controller.routing.spec import PathSpec, touches
from controller.routing.sweep import LOOKS_PER_UNIT, sweep

MAX_PERIODS, MAX_SEARCHES = 500, 50
"""The limits of one answer. The client asks again for the rest of the span."""
_UNLIMITED = 2**62

Frontier = Sequence[tuple[Placement, float]]
"""Each route with its width, shortest first."""


class Period(NamedTuple):
    """Each of its routes has that width throughout."""

    window: Window
    frontier: Frontier


def availability(router: Router, spec: PathSpec, span: Window) -> list[Period]:
    """The periods follow each other from the span's start. They stop before its end if they are too
    many for one answer, or if a final budget runs out after the first."""
    is_plain = not (spec.gateways or spec.via or spec.reverse_rate or spec.max_latency_ms)
    return by_sweep(router, spec, span) if is_plain else by_search(router, spec, span)


def _periods(starts: Sequence[float], end: float, frontiers: Sequence[Frontier]) -> list[Period]:
    windows = itertools.starmap(Window, itertools.pairwise([*starts, end]))
    return list(map(Period, windows, frontiers))


def _stopping_short(budget: Budget) -> AbstractContextManager[None]:
    return suppress(OverBudget) if budget.is_final else nullcontext()


def by_search(router: Router, spec: PathSpec, span: Window) -> list[Period]:
    """Search anew whenever a link changes that the last search looked at."""
    over_time, moment = router.over_time(), span.start
    starts, frontiers = list[float](), list[Frontier]()
    with _stopping_short(router.budget):
        for _ in range(MAX_SEARCHES):
            usable = over_time.during(Window(moment, moment))
            found, seen = _frontier(router, spec, usable)
            is_new = not frontiers or not _is_as_good(router, spec, usable, frontiers[-1], found)
            shown = found if is_new else frontiers[-1]
            seen.update(*(at.needs(1, spec.reverse_rate) for at, _ in shown))
            router.budget.spend(50 + len(seen))
            changes = [x.times for link in seen if (x := over_time.ahead(link)) and x.times]
            if is_new:  # only after the last charge, so that a period never lacks its end
                starts.append(moment)
                frontiers.append(found)
            later = (times[bisect.bisect(times, moment)] for times in changes if times[-1] > moment)
            if (moment := min(later, default=span.end)) >= span.end:
                break
    if not frontiers:
        raise OverBudget
    return _periods(starts, min(moment, span.end), frontiers)


def _frontier(router: Router, spec: PathSpec, usable: Residual) -> tuple[Frontier, set[Link]]:
    seen: set[Link] = set()

    def residual(link: Link) -> int:
        seen.add(link)
        return usable(link)

    if spec.gateways:
        found = segments.frontier(router.find, spec, residual)
        return [(x, segments.width(x, residual, spec.reverse_rate)) for x in found], seen
    routes = router.frontier(spec, residual)
    return [(Placement(spec.src, spec.dst, links), width) for links, width in routes], seen


def _is_as_good(
    router: Router, spec: PathSpec, usable: Residual, old: Frontier, new: Frontier
) -> bool:
    if [(len(x.links), width) for x, width in old] != [(len(x.links), width) for x, width in new]:
        return False
    limited = ((at, int(width)) for at, width in old if width < math.inf)
    return all(router.fits(spec._replace(rate=width), at, usable) for at, width in limited)


def by_sweep(router: Router, spec: PathSpec, span: Window) -> list[Period]:
    network, over_time, barred = router.network, router.over_time(), spec.forbidden | spec.closed
    budget = router.budget
    budget.spend(100 + len(network.capacity) / 3)
    nodes = {dpid: number for number, dpid in enumerate(network.out)}
    links = [link for each in network.out.values() for link in each]
    tails = np.repeat(np.arange(len(nodes)), list(map(len, network.out.values())))
    heads = np.array([nodes[x] for each in network.out.values() for x in each.values()], np.int64)
    ports = host_links(spec.src, spec.dst)
    free, firsts = np.full((2, len(links) + 2), [[_UNLIMITED], [0]])
    times, levels, counts = array("d"), array("q"), np.zeros(len(free), np.int64)
    for number, link in enumerate((*links, *ports)):
        budget.spend(1)
        if barred and touches(link, barred):
            free[number] = 0
            continue
        free[number] = router.available(link)
        if (timeline := over_time.ahead(link)) is not None:
            budget.spend(2 + 5 * timeline.steps_read(span) / STEPS_PER_UNIT)
            moments, amounts = timeline.within(span)
            firsts[number], counts[number] = amounts[0], len(moments)
            times.extend(moments)
            levels.extend(amounts[1:])
    when, changed = np.array(times, float), np.repeat(np.arange(len(free)), counts)
    order = np.argsort(when)
    changes = when[order], changed[order], (free[changed] - np.array(levels, np.int64))[order]
    graph = np.searchsorted(tails, np.arange(len(nodes) + 1)), tails, heads
    ends, max_hops = (nodes[spec.src.dpid], nodes[spec.dst.dpid]), spec.max_hops
    bound = len(nodes) if max_hops is None else max_hops
    limits = MAX_PERIODS, int(min(budget.left * LOOKS_PER_UNIT, _UNLIMITED))
    stop, looks, *numbers = sweep(*graph, free - firsts, ends, bound, changes, limits)
    with _stopping_short(budget):
        budget.spend(looks / LOOKS_PER_UNIT)
    found = list(_unpacked(numbers, spec, links))
    starts = [float(changes[0][done - 1]) if done else span.start for done, _ in found]
    end = span.end if stop < 0 else float(changes[0][stop - 1])
    return _periods(starts, end, [frontier for _, frontier in found])


def _unpacked(
    numbers: Sequence[int], spec: PathSpec, links: Sequence[Link]
) -> Iterator[tuple[int, Frontier]]:
    rest = map(int, numbers)
    for done in rest:
        frontier = []
        for _ in range(next(rest)):
            width, hops = next(rest), next(rest)
            path = tuple([links[number] for number in itertools.islice(rest, hops)][::-1])
            at = Placement(spec.src, spec.dst, path)
            frontier.append((at, math.inf if width == _UNLIMITED else width))
        yield done, frontier
