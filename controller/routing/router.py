"""Which route a request gets: the table's if that still has room, else the result of a search."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from controller.model.elements import Link, Path
from controller.model.flow import Flow, Placement, host_links
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.timeline import ALWAYS, BEGUN, Window
from controller.routing.disjoint import disjoint_pair
from controller.routing.failures import Failures, Readings, Search
from controller.routing.flaws import FLAWLESS, Flaws, flaws_of, to_avoid
from controller.routing.residual import PreemptibleFlows, ResidualOverTime
from controller.routing.search import Cost, Residual, cheapest, fewest_hops, within
from controller.routing.segments import Finder, place_segments
from controller.routing.spec import Adjusted, PathSpec, Resolver, touches
from controller.routing.via import Tour, passes, stops_of

if TYPE_CHECKING:
    from controller.routing.free_links import FreeLinks
    from topology import Table

ROUTES_REMEMBERED = 4096
WORTH_A_MOVE = 0.9
"""Measured latencies wander, so a flow moves only if its latency falls below this share."""

T = TypeVar("T")


class Route(NamedTuple):
    links: Path
    bottleneck: float  # infinite from a switch to itself


def _widest(choices: list[list[Link]], usable: Residual) -> Path:
    return tuple([links[0] if len(links) == 1 else max(links, key=usable) for links in choices])


def _inner_switches(path: Path) -> set[int]:
    return {link.dst.dpid for link in path[:-1]}


def _shared_switches(placement: Placement) -> set[int]:
    shared = (_inner_switches(x.links) & _inner_switches(x.backup) for x in placement.segments)
    return set[int]().union(*shared)


class Router(Resolver):
    """Searches take ``residual``, the bit/s to count as free on each link. They charge ``budget``,
    so any of them may raise ``OverBudget``."""

    def __init__(self, network: Network, ledger: Ledger) -> None:
        super().__init__(network, ledger)
        self.table: Table | None = None
        self.table_version = -1
        self.failures = Failures()
        self._is_certain = True  # whether the latest costly search proved that nothing fits
        # Caches that are valid while the table is current.
        self._parallel: dict[tuple[int, int], list[Link]] = {}
        self._chosen: dict[tuple[int, int, int], list[list[Link]] | None] = {}

    def copy(self, network: Network, ledger: Ledger) -> "Router":
        """A router for copies of this one's network and ledger, which another thread may use.
        The two share only the table, which never changes, and the memory of failed searches."""
        copy = Router(network, ledger)
        copy.table, copy.table_version = self.table, self.table_version
        if network.version == self.network.version:  # failures are told apart by version
            copy.failures = self.failures
        return copy

    def spec_of(self, flow: Flow) -> PathSpec:
        """What another placement of a placed flow must satisfy. No host is looked up."""
        assert flow.placement
        spec = self._spec(flow.request, flow.rate, flow.placement, flow.id, strict=False)
        return self.as_sound(spec, flow.placement)._replace(protect=bool(flow.placement.backup))

    def as_sound(self, spec: PathSpec, placement: Placement | None) -> PathSpec:
        """If this placement has no flaw, the spec allows no other that has."""
        if not (placement and self.network.has_flaws) or self.flaws(spec, placement) != FLAWLESS:
            return spec
        return spec._replace(closed=spec.closed | next(to_avoid(self.network, placement)))

    def use_table(self, table: "Table", version: int) -> None:
        self.table, self.table_version = table, version
        self._parallel.clear()
        self._chosen.clear()

    def current_table(self) -> "Table | None":
        """An outdated table proves nothing, so until the next one is ready we search."""
        return self.table if self.table_version == self.network.version else None

    def capacity(self, link: Link) -> int:
        return self.network.capacity.get(link, 0)

    def available(self, link: Link) -> int:
        free = self.network.capacity.get(link, 0) - self.ledger.reserved.get(link, 0)
        return free - held.get(link, 0) if (held := self.ledger.held) else free

    def lasting(self, link: Link) -> int:
        """What is available, and stays so whatever bookings or maintenance start."""
        if self.network.calendar.closes(link, ALWAYS):
            return 0
        return self.network.capacity.get(link, 0) - self.ledger.most_taken(link)

    def unreserved(self, link: Link) -> int:
        """What is available, or only held."""
        return self.network.capacity.get(link, 0) - self.ledger.reserved.get(link, 0)

    def available_in(self, window: Window, flow_id: str | None = None) -> Residual:
        """What is available throughout the window, counting what that flow takes itself."""
        ledger = self.ledger
        own = ledger.own(flow_id or "")
        # The usual case needs no timelines.
        if window.start == BEGUN and ledger.only_shrinks and not self.network.calendar:
            return Adjusted(self.available, own) if own else self.available
        if window == ALWAYS and not (own or ledger.needs(flow_id or "") or ledger.held_ahead):
            return self.lasting
        return self.over_time(flow_id).during(window)

    def over_time(
        self, flow_id: str | None = None, preemptible: PreemptibleFlows | None = None
    ) -> ResidualOverTime:
        return ResidualOverTime(self.network, self.ledger, self.budget, flow_id, preemptible)

    def available_to(self, flow: Flow) -> Residual:
        """A flow that reserves nothing fits on any link that is in service."""
        if flow.rate:
            return self.available_in(flow.window, flow.id)
        capacity = self.capacity if flow.has_started else self.network.capacity_later
        calendar, window = self.network.calendar, flow.window
        return (
            (lambda x: 0 if calendar.closes(x, window) else capacity(x)) if calendar else capacity
        )

    def usable(self, spec: PathSpec, residual: Residual) -> Residual:
        """The part of ``residual`` that one request may use: none of a link that it must avoid, or
        whose reverse lacks its reverse rate."""
        barred, back = spec.forbidden | spec.closed, spec.reverse_rate
        if not barred and not back:
            return residual
        if not back and isinstance(residual, Adjusted):
            return Adjusted(residual.available, residual.own, residual.barred | barred)
        if not back and residual in (self.available, self.lasting):
            return Adjusted(residual, {}, barred)
        return lambda link: (
            0
            if touches(link, barred) or (back and residual(link.reverse) < back)
            else residual(link)
        )

    def find(self, spec: PathSpec, residual: Residual) -> Placement | None:
        """The shortest placement that fits, or None. It has a flaw only if all that fit have."""
        found = self._search(spec, residual)
        if found is None or (flaws := self.flaws(spec, found)) == FLAWLESS:
            return found
        self.budget.spend(len(self.network.mtu))
        for parts in to_avoid(self.network, found):
            if other := self._search(spec._replace(closed=spec.closed | parts), residual):
                return other if self.flaws(spec, other) < flaws else found
        swapped = found._replace(links=found.backup, backup=found.links)
        is_better = found.backup and self.flaws(spec, swapped) < flaws
        return swapped if is_better and self.fits(spec, swapped, residual) else found

    def flaws(self, spec: PathSpec, placement: Placement) -> Flaws:
        return flaws_of(self.network, placement, two_way=bool(spec.reverse_rate))

    def _search(self, spec: PathSpec, residual: Residual) -> Placement | None:
        if spec.via or spec.protect or spec.gateways or spec.max_latency_ms is not None:
            self.budget.spend(10)
            search = Search(spec, has_table=bool(spec.gateways and self.current_table()))
            return self._unless_known_to_fail(search, residual, functools.partial(self._find, spec))
        return self._find(spec, residual)

    def is_impossible(self, spec: PathSpec, residual: Residual) -> bool:
        """Whether it is proved not to fit, and so cannot fit with less room either."""
        self._is_certain = True
        return self._search(spec, residual) is None and self._is_certain

    def _unless_known_to_fail(
        self, search: Search, residual: Residual, run: Callable[[Residual], T | None]
    ) -> T | None:
        """``run`` must clear ``_is_certain`` if it may have missed something that fits."""
        if failure := self.failures.recall(search, self.network, residual, self.budget):
            self._is_certain = failure.is_certain
            return None
        readings, self._is_certain = Readings(search.spec, residual), True
        if (found := run(readings.recording)) is None:
            self.failures.add(
                search, self.network, readings, self.budget, is_certain=self._is_certain
            )
        return found

    def _find(self, spec: PathSpec, residual: Residual) -> Placement | None:
        if spec.gateways:
            if (found := self.across_routers(spec, residual, self.find)) is None:
                self._is_certain = any(self.is_impossible(x, residual) for x in spec.segments)
            return found
        usable = self.usable(spec, residual)
        if min(map(usable, host_links(spec.src, spec.dst)), default=spec.rate) < spec.rate:
            return None
        if spec.protect and spec.src.dpid != spec.dst.dpid:
            return self._protected(spec, residual)
        path = self.shortest(spec, usable)
        if path is None:
            return None
        placement = Placement(spec.src, spec.dst, path)
        # Two hosts behind one port share it in both directions, which a search cannot see.
        return placement if path or self.fits(spec, placement, residual) else None

    def across_routers(self, spec: PathSpec, residual: Residual, find: Finder) -> Placement | None:
        """A placement whose L2 segments are each placed by ``find``."""
        length = self.length(spec)
        return place_segments(
            self.network, spec, residual, length=length, shortest=self.find, find=find
        )

    def shortest(self, spec: PathSpec, usable: Residual, *, by_table: bool = True) -> Path | None:
        """The shortest path between the two ends' switches that has room and meets the bounds."""
        src, dst, rate = spec.src.dpid, spec.dst.dpid, spec.rate
        if spec.metric != "hops" or spec.max_latency_ms is not None or spec.via:
            length = self.length(spec)
            return self.cheapest(spec, lambda link: length(link) if usable(link) >= rate else None)
        path = None
        if by_table and self.current_table():
            # The table is over capacities. Reservations only take links away, so if its path
            # still has room it is a shortest one, and if it has no path there is none.
            if (choices := self._table_choices(src, dst, rate)) is None:
                return None
            path = _widest(choices, usable)
        if path is None or min(map(usable, path), default=rate) < rate:
            path = self._fewest_hops(src, dst, usable, rate)
        return path if path is not None and self.meets_bounds(spec, path) else None

    def _fewest_hops(self, src: int, dst: int, usable: Residual, rate: int) -> Path | None:
        if not self._is_compiled(usable):
            return fewest_hops(self.network, src, dst, usable, rate, self.budget)
        if isinstance(usable, Adjusted):
            return self.free_links.fewest_hops(
                src, dst, rate, usable.own, usable.barred, self.budget
            )
        return self.free_links.fewest_hops(src, dst, rate, budget=self.budget)

    def _is_compiled(self, usable: Residual) -> bool:
        """Whether the compiled search's arrays hold these amounts. Without a table numba is not
        loaded yet, and a command would spend longer loading it than searching in Python."""
        free = usable.available if isinstance(usable, Adjusted) else usable
        is_planned = self.ledger.booked_on or self.network.calendar
        is_in_arrays = free == (self.lasting if is_planned else self.available)
        return is_in_arrays and self.table is not None

    @functools.cached_property
    def free_links(self) -> "FreeLinks":
        from controller.routing.free_links import FreeLinks

        return FreeLinks(self.network, self.ledger)

    def cheapest(self, spec: PathSpec, cost: Cost) -> Path | None:
        if spec.via:
            path = (tour := self.tour(spec, cost)).path()
            self._is_certain &= not tour.gave_up
            return path
        src, dst = spec.src.dpid, spec.dst.dpid
        return cheapest(
            self.network, src, dst, cost, spec.max_hops, spec.max_latency_ms, budget=self.budget
        )

    def tour(self, spec: PathSpec, cost: Cost) -> Tour:
        stops = stops_of(spec.src.dpid, spec.via, spec.dst.dpid)
        bounds = spec.max_hops, spec.max_latency_ms
        return Tour(self.network, stops, cost, self.budget, *bounds, spec.share_no_risk)

    def length(self, spec: PathSpec) -> Callable[[Link], int]:
        """What a link adds to a path: one hop, its latency in nanoseconds, or its cost in
        millionths."""
        if spec.metric == "cost":
            return lambda link: max(round(self.network.cost(link) * 1e6), 1)
        if spec.metric == "latency":
            return lambda link: max(round(self.network.latency.get(link, 0.0) * 1e6), 1)
        return lambda link: 1

    def meets_bounds(self, spec: PathSpec, path: Path) -> bool:
        if spec.max_hops is not None and len(path) > spec.max_hops:
            return False
        bound = spec.max_latency_ms
        return bound is None or within(self.network.path_latency(path), bound)

    def is_within_bounds(self, spec: PathSpec, placement: Placement) -> bool:
        """Whether the bounds hold on the main path, on the backup, and on every mix of the two."""
        is_bounded = spec.max_hops is not None or spec.max_latency_ms is not None
        return not is_bounded or all(
            self.meets_bounds(spec, x.links) for x in self._legs(placement)
        )

    def _legs(self, placement: Placement) -> list[Placement]:
        """Across routers, each protected segment doubles their number."""
        mixes = 2 ** (len(placement.gateways) + 1) if placement.backup else 1
        self.budget.spend(mixes * (3 + len(placement.links) / 2))
        return placement.legs

    def fits(self, spec: PathSpec, placement: Placement, residual: Residual) -> bool:
        """Whether a given placement satisfies the request, ignoring ``spec.closed``."""
        needs: Mapping[Link, int] = placement.needs(spec.rate, spec.reverse_rate)
        return (
            spec.has_l3_path_of(placement)
            and all(residual(link) >= need for link, need in needs.items())
            and not ((barred := spec.forbidden) and any(touches(link, barred) for link in needs))
            and (not spec.via or all(passes(x.switches, spec.via) for x in self._legs(placement)))
            and not (spec.share_no_switch and _shared_switches(placement) - set(spec.via))
            and not (spec.share_no_risk and self.shared_risks(placement))
            and self.is_within_bounds(spec, placement)
            and (not placement.backup or all(map(self.can_fail_over, placement.links)))
        )

    def shared_risks(self, placement: Placement) -> set[str]:
        """Those that would cut a path and its backup at once. Each L2 segment fails over alone."""
        risks_of = self.network.risks_of
        self.budget.spend(len(placement.links) + len(placement.backup))
        shared = (risks_of(*x.links) & risks_of(*x.backup) for x in placement.segments)
        return set[str]().union(*shared)

    def can_fail_over(self, link: Link) -> bool:
        """Whether both switches have fast-failover groups, as a protected main path needs."""
        switches = self.network.switches
        return all(end.dpid not in switches or switches[end.dpid].has_groups for end in link)

    def _table_choices(self, src: int, dst: int, rate: int) -> list[list[Link]] | None:
        assert self.table
        if (key := (src, dst, rate)) not in self._chosen:
            if len(self._chosen) == ROUTES_REMEMBERED:
                self._chosen.clear()
            route = self.table.route(src, dst, rate)
            self._chosen[key] = None if route is None else self._choices(route.nodes)
        return self._chosen[key]

    def _choices(self, switches: Sequence[Any]) -> list[list[Link]]:
        """The links between each switch and the next."""
        choices = []
        for hop in itertools.pairwise(switches):
            if (parallel := self._parallel.get(hop)) is None:
                leaving = self.network.out[hop[0]].items()
                parallel = self._parallel[hop] = [link for link, far in leaving if far == hop[1]]
            choices.append(parallel)
        return choices

    def _protected(self, spec: PathSpec, residual: Residual) -> Placement | None:
        """The shortest disjoint pair if it fits. It may not, since the main path also needs room in
        reverse, and both must meet the bounds. Then try the shortest pair on links with room in
        both directions, and last the shortest path with the best backup it leaves."""
        usable, length = self.usable(spec, residual), self.length(spec)
        most = max(spec.rate, spec.reverse_rate)

        def forwards(link: Link) -> int | None:
            return length(link) if usable(link) >= spec.rate else None

        def both_ways(link: Link) -> int | None:
            fits = residual(link.reverse) >= spec.rate and (
                not spec.reverse_rate or residual(link) >= most
            )
            return forwards(link) if fits and self.can_fail_over(link) else None

        def one_by_one() -> tuple[Path, Path] | None:
            first = self.cheapest(spec, both_ways)
            second = first and self._backup_for(spec, first, residual)
            return (first, second) if first and second else None

        for attempt in (forwards, both_ways, None):
            pair = self._cheapest_pair(spec, attempt) if attempt else one_by_one()
            if pair is None and attempt is forwards and self._is_certain:
                return None
            ordered = sorted(pair or (), key=lambda path: sum(map(length, path)))
            for links, backup in itertools.permutations(ordered, 2):
                if self.fits(
                    spec, placement := Placement(spec.src, spec.dst, links, backup), residual
                ):
                    return placement
        # These attempts prove nothing, unless not even a single path meets the bounds.
        is_bounded = not spec.via and (spec.max_hops, spec.max_latency_ms) != (None, None)
        self._is_certain = is_bounded and self.cheapest(spec, forwards) is None
        return None

    def _cheapest_pair(
        self, spec: PathSpec, cost: Callable[[Link], int | None]
    ) -> tuple[Path, Path] | None:
        if not spec.via:
            ends = spec.src.dpid, spec.dst.dpid
            pair = disjoint_pair(
                self.network, *ends, cost, share_no_switch=spec.share_no_switch, budget=self.budget
            )
            if not (pair and spec.share_no_risk):
                return pair
            found = Placement(spec.src, spec.dst, *pair)
            if self.is_within_bounds(spec, found) and not self.shared_risks(found):
                return pair
        pair = (tour := self.tour(spec, cost)).pair(share_no_switch=spec.share_no_switch)
        self._is_certain &= not tour.gave_up
        return pair

    def backup_for(self, spec: PathSpec, path: Path, residual: Residual) -> Path | None:
        """The shortest path with room that shares no cable with this one, or switch, or risk."""
        run = functools.partial(self._backup_for, spec, path)
        return self._unless_known_to_fail(Search(spec, backup_for=path), residual, run)

    def _backup_for(self, spec: PathSpec, path: Path, residual: Residual) -> Path | None:
        usable, length = self.usable(spec, residual), self.length(spec)
        used = {*path, *(link.reverse for link in path)}
        for dpid in _inner_switches(path) - set(spec.via) if spec.share_no_switch else ():
            used.update(self.network.into[dpid])
        risks = self.network.risks_of(*path) if spec.share_no_risk else set()

        def cost(link: Link) -> int | None:
            is_shared = link in used or (risks and self.network.risks_of(link) & risks)
            return None if is_shared or usable(link) < spec.rate else length(link)

        return self.cheapest(spec, cost)

    def width(self, spec: PathSpec, path: Path, residual: Residual) -> float:
        """The highest rate that the path and the ends' host ports can carry."""
        links = (*path, *host_links(spec.src, spec.dst))
        return min(map(self.usable(spec, residual), links), default=math.inf)

    def frontier(self, spec: PathSpec, residual: Residual) -> list[Route]:
        """Each path that is wider than every shorter one, whatever the rate asked for."""
        return list(self.iter_frontier(spec, residual))

    def iter_frontier(self, spec: PathSpec, residual: Residual) -> Iterator[Route]:
        """The frontier, shortest first. A route comes once no wider one can have as few hops."""
        usable, limit = self.usable(spec, residual), self.width(spec, (), residual)
        by_hops = spec._replace(metric="hops")
        best: Sequence[Any] = ()
        if table := self.current_table():
            best = table.routes(spec.src.dpid, spec.dst.dpid)
            limit = min(limit, best[-1].capacity if best else 0)
        is_plain = spec.max_latency_ms is None and not spec.via
        hints = iter(best if is_plain else ())
        last: Route | None = None
        width: float = 0
        while width < limit:
            self.budget.spend(15)
            # The table's route is right unless reservations have narrowed it or an earlier one.
            hint = next(hints, None)
            path = hint and _widest(self._choices(hint.nodes), usable)
            if hint is None or min([limit, *map(usable, path or ())]) < min(hint.capacity, limit):
                hints = iter(())
                src, dst = spec.src.dpid, spec.dst.dpid
                is_slow = last and not self._is_compiled(usable)
                ends = (self.network.out[src], self.network.into[dst]) if is_slow else ()
                if any(all(usable(link) <= width for link in links) for links in ends):
                    break  # no wider link leaves src, or none reaches dst
                if is_plain:
                    path = self._fewest_hops(src, dst, usable, int(width) + 1)
                else:
                    path = self.shortest(by_hops._replace(rate=int(width) + 1), usable)
            if path is None or not self.meets_bounds(spec, path):
                break
            width = min([limit, *map(usable, path)])
            if last and len(last.links) != len(path):
                yield last
            last = Route(path, width)
        if last:
            yield last
