"""What was understood of a file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from topology.formats.demand import Demand
from topology.formats.draft import Draft
from topology.formats.source import ZIP, Source

T = TypeVar("T", int, float)


@dataclass(frozen=True, slots=True)
class Reading:
    """A range is the least and the most, or None. ``units`` are those that the figures were in."""

    format: str
    nodes: int
    units: tuple[str, ...]
    guesses: tuple[str, ...]
    two_way_links: int = 0
    one_way_links: int = 0
    links_without_capacity: int = 0
    capacity_bps: tuple[int, int] | None = None
    delay_ms: tuple[float, float] | None = None
    demands: int = 0
    rate_bps: tuple[int, int] | None = None
    cost: tuple[float, float] | None = None
    matrices: int = 0


def of_network(source: Source, draft: Draft) -> Reading:
    links, default = draft.settled_links(), source.hints.default_capacity
    gaps = [link for link in links if link.capacity is None]
    for link in gaps if default else ():
        draft.fill_gap(link, links)
    if gaps and not default:
        source.note(None, f"no capacity for {len(gaps)} links: {draft.advice_on_gaps(links)}")
    one_way = sum(bool(link.directed) for link in links)
    return Reading(
        _format(source),
        len(draft),
        tuple(source.used_units),
        source.guesses(),
        two_way_links=len(links) - one_way,
        one_way_links=one_way,
        links_without_capacity=0 if default else len(gaps),
        capacity_bps=_range(link.capacity or default for link in links),
        delay_ms=_range(link.delay_ms for link in links),
        cost=_range(link.cost for link in links),
    )


def of_demands(source: Source, demands: Sequence[Demand]) -> Reading:
    return Reading(
        _format(source),
        len({end for demand in demands for end in (demand.src, demand.dst)}),
        tuple(source.used_units),
        source.guesses(),
        demands=len(demands),
        rate_bps=_range(demand.rate for demand in demands),
        matrices=source.matrices,
    )


def _format(source: Source) -> str:
    if not source.binary:
        return source.format
    return f"{source.format} in {'a workbook' if source.binary.startswith(ZIP) else '.npy'}"


def _range(values: Iterable[T | None]) -> tuple[T, T] | None:
    given = [value for value in values if value is not None]
    return (min(given), max(given)) if given else None
