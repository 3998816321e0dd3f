"""An accepted flow, where it runs, and the bandwidth that takes."""

import functools
import itertools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from enum import StrEnum
from typing import NamedTuple

from controller.model.elements import OUTSIDE, End, Link, Path, Port
from controller.model.request import FlowRequest
from controller.model.selector import Selector
from controller.model.timeline import ALWAYS, BEGUN, NEVER, Window

NO_METER_INDEX = -1
"""For a booking that has not started. Switches may have few meters, so it gets none yet."""


@functools.lru_cache(maxsize=4096)
def host_links(src: End, dst: End) -> Path:
    """The host ports that traffic from src to dst enters and leaves by."""
    links = []
    if src.port is not None:
        links.append(Link(OUTSIDE, Port(src.dpid, src.port)))
    if dst.port is not None:
        links.append(Link(Port(dst.dpid, dst.port), OUTSIDE))
    return tuple(links)


def _backwards(path: Path) -> Path:
    return tuple(link.reverse for link in reversed(path))


class Gateway(NamedTuple):
    """A router that a flow crosses: one L2 segment ends here, and the next begins."""

    arrival: End
    departure: End
    vlan: int  # of the packets that depart; 0 is untagged


def segment_ends(src: End, dst: End, gateways: Sequence[Gateway]) -> list[tuple[End, End]]:
    senders = (src, *(each.departure for each in gateways))
    return list(zip(senders, (*(each.arrival for each in gateways), dst), strict=True))


def segment_selectors(
    selector: Selector, src: End, dst: End, gateways: Sequence[Gateway]
) -> list[Selector]:
    """The selector for each L2 segment, since routers rewrite MACs and VLANs."""
    if not gateways and ((src.mac, dst.mac) == selector[:2] or (src.key, dst.key) == selector.ends):
        return [selector]
    vlans = (selector.vlan, *(each.vlan for each in gateways))
    return [
        selector._replace(src=a.key, dst=b.key, vlan=selector.vlan and (vlan or None))
        for (a, b), vlan in zip(segment_ends(src, dst, gateways), vlans, strict=True)
    ]


class Placement(NamedTuple):
    """Where a flow runs. With ``gateways``, ``links`` holds the paths of all segments in turn, and
    so does ``backup``. Either every segment with links has a backup, or none has."""

    src: End
    dst: End
    links: Path
    backup: Path = ()
    gateways: tuple[Gateway, ...] = ()

    @classmethod
    def joined(cls, segments: Sequence["Placement"], gateways: tuple[Gateway, ...]) -> "Placement":
        links = tuple(link for each in segments for link in each.links)
        backup = tuple(link for each in segments for link in each.backup)
        return cls(segments[0].src, segments[-1].dst, links, backup, gateways)

    @property
    def segments(self) -> Sequence["Placement"]:
        return _segments(self) if self.gateways else (self,)

    @property
    def ends(self) -> list[End]:
        """Where its packets enter and leave the switches."""
        if not self.gateways:
            return [self.src, self.dst]
        return [self.src, *(end for each in self.gateways for end in each[:2]), self.dst]

    @property
    def switches(self) -> list[int]:
        """In the order in which its packets meet them."""
        if self.gateways:
            in_turn = (dpid for each in self.segments for dpid in each.switches)
            return [dpid for dpid, _ in itertools.groupby(in_turn)]
        return [self.src.dpid, *(link.dst.dpid for link in self.links)]

    @property
    def all_switches(self) -> set[int]:
        """The switches of the main path and of the backup."""
        return {*self.switches, *(link.dst.dpid for link in self.backup)}

    def is_direct(self, selector: Selector) -> bool:
        """Whether packets bear the selector's two MACs from end to end, as most do."""
        return not self.gateways and self.src.mac == selector.src and self.dst.mac == selector.dst

    @property
    def l3_path(self) -> "Placement":
        """Only its ends and routers."""
        return Placement(self.src, self.dst, (), (), self.gateways)

    @property
    def reverse(self) -> "Placement":
        """The opposite direction. Only for a placement with a single segment."""
        return Placement(self.dst, self.src, _backwards(self.links), _backwards(self.backup))

    @property
    def legs(self) -> list["Placement"]:
        """The path alone, and the backup alone if there is one; across routers, every mix."""
        if self.gateways:
            mixes = itertools.product(*(each.legs for each in self.segments))
            return [Placement.joined(mix, self.gateways) for mix in mixes]
        paths = [self.links, self.backup] if self.backup else [self.links]
        return [Placement(self.src, self.dst, path) for path in paths]

    def needs(self, rate: int, reverse_rate: int = 0) -> dict[Link, int]:
        """What each link must set aside for traffic at these rates."""
        if self.gateways:
            total: Counter[Link] = Counter()
            for each in self.segments:
                total.update(each.needs(rate, reverse_rate))
            return dict(total)
        needs = dict.fromkeys(_links_used(self), rate)
        for link in _links_used(self.reverse) if reverse_rate else ():
            # Traffic that turns back at a cut replaces the reverse traffic, hence the maximum.
            there = needs.get(link, 0)
            needs[link] = max(there, reverse_rate) if link.joins_switches else there + reverse_rate
        return needs


@functools.lru_cache(maxsize=4096)
def _segments(placement: Placement) -> tuple[Placement, ...]:
    """Split a placement. No path visits a switch twice, so each ends at its receiver's switch."""

    def take(links: Iterator[Link], here: int, there: int) -> Path:
        path: Path = ()
        while here != there and (link := next(links, None)):
            here, path = link.dst.dpid, (*path, link)
        return path

    links, backup = iter(placement.links), iter(placement.backup)
    return tuple(
        Placement(src, dst, take(links, src.dpid, dst.dpid), take(backup, src.dpid, dst.dpid))
        for src, dst in segment_ends(placement.src, placement.dst, placement.gateways)
    )


@functools.lru_cache(maxsize=4096)
def _links_used(placement: Placement) -> Collection[Link]:
    """Traffic that meets a cut turns back to reach the backup, so those reverse links count too.
    The result is a dict's keys, which another dict can take over without hashing them again."""
    src, dst, links, backup, _ = placement
    way_back = _backwards(links[:-1]) if backup else ()
    return dict.fromkeys((*links, *backup, *way_back, *host_links(src, dst)))


class Direction(NamedTuple):
    """One direction of a reservation, on one of its L2 segments."""

    placement: Placement
    selector: Selector
    rate: int
    is_reverse: bool
    segment: int  # counted from the flow's src, in both directions

    @property
    def ingress(self) -> int:
        return self.placement.src.dpid


class Reservation(NamedTuple):
    """All of a flow that concerns the switches. Its rules are derived from this."""

    placement: Placement
    selector: Selector
    rate: int
    reverse_rate: int
    meter_index: int

    @property
    def directions(self) -> list[Direction]:
        """In the order in which packets pass them, there and then back."""
        at, selector, rate, reverse_rate, _ = self
        if not reverse_rate and at.is_direct(selector):
            return [Direction(at, selector, rate, False, 0)]
        selectors = segment_selectors(selector, at.src, at.dst, at.gateways)
        there = [Direction(x, selectors[n], rate, False, n) for n, x in enumerate(at.segments)]
        if not reverse_rate:
            return there
        return there + [
            Direction(x.placement.reverse, x.selector.reverse, reverse_rate, True, x.segment)
            for x in reversed(there)
        ]


class Stay(NamedTuple):
    """A placement, and the time for which a flow has it."""

    window: Window
    placement: Placement


class FlowState(StrEnum):
    ACTIVE = "active"  # it has started, and has a placement
    SCHEDULED = "scheduled"  # it has a placement for later
    WAITING = "waiting"  # it has none


class Flow(NamedTuple):
    id: str
    request: FlowRequest
    selector: Selector
    rate: int  # what is reserved now: for an auto flow it varies, and it may be nothing
    serial: int  # the order of acceptance
    meter_index: int  # the ids of its meters follow from it
    created_at: float
    expires_at: float | None = None
    placement: Placement | None = None
    cause: str = "requested"  # why it last changed
    revision: int = 0  # a new one for each change by a user; a repair keeps it
    starts_at: float | None = None  # None once it has started
    yields_at: float | None = None  # when it must leave its placement, if before it expires
    l3_path: Placement | None = None  # a booking's ends and routers as last seen, without links
    stand_in: str | None = None  # why its path is the built-in choice, and not the policy's
    moves: tuple[Stay, ...] = ()  # reserved for after ``yields_at``: see ``flows/detours.py``

    @property
    def reverse_rate(self) -> int:
        return self.request.reverse_rate or 0

    @property
    def both_ways(self) -> int:
        return self.rate + self.reverse_rate

    @property
    def state(self) -> FlowState:
        if self.placement is None:
            return FlowState.WAITING
        return FlowState.ACTIVE if self.starts_at is None else FlowState.SCHEDULED

    @property
    def has_started(self) -> bool:
        return self.starts_at is None

    @property
    def lifetime(self) -> Window:
        """The time for which it wants bandwidth."""
        start, end = self.starts_at, self.expires_at
        if start is None and end is None:
            return ALWAYS
        return Window(BEGUN if start is None else start, NEVER if end is None else end)

    @property
    def window(self) -> Window:
        """The time for which its placement is reserved."""
        if self.starts_at is None and self.expires_at is None and self.yields_at is None:
            return ALWAYS
        lifetime = self.lifetime
        return lifetime if self.yields_at is None else Window(lifetime.start, self.yields_at)

    @property
    def itinerary(self) -> list[Stay]:
        """All that it has reserved, in order of time."""
        return [Stay(self.window, self.placement), *self.moves] if self.placement else []

    @property
    def gaps(self) -> list[Window]:
        """The times in its life for which it has no placement."""
        start, end = self.lifetime
        times = (start, *(moment for stay in self.itinerary for moment in stay.window), end)
        return [Window(a, b) for a, b in zip(times[::2], times[1::2], strict=True) if a < b]

    @property
    def waits_at(self) -> float | None:
        """When a placed flow will have to wait."""
        return next((gap.start for gap in self.gaps), None) if self.moves else self.yields_at

    @property
    def without_moves(self) -> "Flow":
        """As it would be with one placement for all the time until it has to wait."""
        return self._replace(yields_at=self.waits_at, moves=()) if self.moves else self

    def move_at(self, moment: float) -> Stay | None:
        return next((each for each in self.moves if each.window.holds(moment)), None)

    def following(self, stays: Iterable[Stay]) -> "Flow":
        """The flow with this itinerary. If that begins late, its placement gets an empty window."""
        assert self.placement
        (start, end), merged = self.lifetime, list[Stay]()
        for window, placement in stays:
            if merged and (merged[-1].window.end, merged[-1].placement) == (window[0], placement):
                window = Window(merged.pop().window.start, window.end)
            if window.start < window.end:
                merged.append(Stay(window, placement))
        if not merged or merged[0].window.start > start:
            merged.insert(0, Stay(Window(start, start), self.placement))
        (_, until), placement = merged[0]
        yields_at = until if until < end else None
        return self._replace(placement=placement, yields_at=yields_at, moves=tuple(merged[1:]))

    def without(self, lost: Window) -> "Flow":
        """The flow with nothing reserved for that time."""
        if lost.start >= lost.end or not any(x.window.overlaps(lost) for x in self.itinerary):
            return self
        return self.following(
            Stay(left, placement)
            for (start, end), placement in self.itinerary
            for left in (Window(start, min(end, lost.start)), Window(max(start, lost.end), end))
            if left.start < left.end
        )

    def as_booking(self, window: Window, placement: Placement | None) -> "Flow":
        """A part of its life, as if that were all."""
        start, end = window
        return self._replace(
            starts_at=None if start == BEGUN else start,
            expires_at=None if end == NEVER else end,
            placement=placement,
            yields_at=None,
            moves=(),
        )

    @property
    def later_bookings(self) -> list["Flow"]:
        return [self.as_booking(*move) for move in self.moves]

    def takes_all_of(self, old: "Flow") -> bool:
        """Whether it has the same links, rates and packets as ``old``, for at least as long."""
        if self.placement != old.placement or old.moves not in ((), self.moves):
            return False
        now, before = ((x.rate, x.reverse_rate, x.selector) for x in (self, old))
        return now == before and self.window.covers(old.window)

    @property
    def reservation(self) -> Reservation | None:
        if (at := self.placement) is None or self.starts_at is not None:
            return None
        return Reservation(
            at, self.selector, self.rate, self.request.reverse_rate or 0, self.meter_index
        )

    @property
    def least_rate(self) -> int:
        """The lowest rate at which it would still run, rather than wait."""
        return self.request.nearest_rate(0)

    @property
    def seniority(self) -> tuple[int, int]:
        """Sorts the flows that are served first to the front."""
        return -self.request.priority, self.serial

    @property
    def selectors(self) -> list[Selector]:
        """The packets that it claims."""
        at = self.placement
        if at is None or at.is_direct(self.selector):
            return self._both_ways([self.selector])
        return self.selectors_on(at.src, at.dst, at.gateways)

    def selectors_on(self, src: End, dst: End, gateways: Sequence[Gateway]) -> list[Selector]:
        """The packets that it would claim on this L3 path, always with those between its hosts."""
        selectors = segment_selectors(self.selector, src, dst, gateways)
        return self._both_ways(
            selectors if self.selector in selectors else [self.selector, *selectors]
        )

    def _both_ways(self, selectors: list[Selector]) -> list[Selector]:
        is_two_way = self.request.reverse_rate
        return selectors + [each.reverse for each in selectors] if is_two_way else selectors

    @property
    def end_keys(self) -> set[str]:
        """The MACs of its hosts and routers, or the dpids of its two switches."""
        at, selector = self.placement, self.selector
        if at is None or at.is_direct(selector):
            return {selector.src, selector.dst}
        return {*selector.ends, *[end.key for end in at.ends]}

    @property
    def lacks_backup(self) -> bool:
        placement = self.placement
        return bool(self.request.protect and placement and placement.links and not placement.backup)
