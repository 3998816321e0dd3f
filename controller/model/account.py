"""The one account of each link's bandwidth.

It is kept by each flow's meter index and not its id, since rules can outlast their flow. An index
has up to three reservations:

- *intended*: what its flow is to have;
- *earlier*: what goes back into use if an undecided operation is undone;
- *installed*: what its rules, old and new, may be sending. This counts only while they are
  *pending teardown*, that is, while a faulty switch keeps them from being changed.

As in RSVP-TE's shared-explicit style, they share each link, which is charged their maximum. The
intended part of that is *reserved*, and the rest is *held*.

Two sums cannot be part of that maximum:

- ``installed_load`` counts all installed rules, also those that will be gone in a round trip. New
  rules wait until it leaves them room. If decisions did so too, a flow could not be given the
  bandwidth of one that it preempts, and repairs would be served in the order of the switches'
  answers and not by priority.
- ``held_ahead`` is what an undo would need at later times. Bookings have no meter index to share.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter

from controller.model.elements import Link
from controller.model.flow import Direction, Placement
from controller.model.timeline import BEGUN, NEVER, Timeline, Window

Amounts = Mapping[Link, int]
"""Bit/s on each link. They are shared between flows, so never change one."""
Paths = tuple[tuple[Placement, int, int], ...]
"""The path, rate and segment of each of some directions. Many flows have the same."""

REARRANGEMENT = -2
"""A meter index that no flow has. Its earlier reservation is what a rearrangement has
freed so far."""
_PATH = attrgetter("placement", "rate", "segment")


def paths_of(directions: Iterable[Direction]) -> Paths:
    return tuple(map(_PATH, directions))


@functools.lru_cache(maxsize=4096)
def load_of(paths: Paths) -> Amounts:
    """The most that rules for these paths can send. A packet takes one of the paths of each
    segment, and every segment in turn."""
    segments: dict[int, Amounts] = {}
    for placement, rate, segment in paths:
        segments[segment] = _maximum(segments.get(segment, {}), placement.needs(rate))
    total: dict[Link, int] = {}
    for most in segments.values():
        add_to(total, most, 1)
    return total


def excess(amounts: Amounts, over: Amounts) -> Amounts:
    if not over:
        return amounts
    return {link: more for link, x in amounts.items() if (more := x - over.get(link, 0)) > 0}


class Account:
    def __init__(self) -> None:
        self.reserved: dict[Link, int] = {}
        self.held: dict[Link, int] = {}
        self.changes_ahead: dict[Link, Timeline] = {}  # what is reserved then, less what is now
        self.held_ahead: dict[Link, Timeline] = {}  # what is held then, on top of ``held``
        self.intended: dict[int, Amounts] = {}
        self.installed: dict[int, Sequence[Direction]] = {}  # whose rules may be in the switches
        self.entering: dict[int, dict[int, None]] = {}  # their indexes, by ingress switch
        self.changed_indexes: set[int] = set()  # in ``installed``, since the last commit
        self.pending_teardown: set[int] = set()
        self.version = 0  # rises with each change that could spoil a decision made before it
        self.bandwidth_freed = False  # set when a waiting flow may fit now; repair clears it
        self.changed_links: set[Link] = set()  # on which what is taken may have changed
        self.watchers: list[set[Link]] = []  # told the links on which ``most_taken`` changes
        self._earlier: dict[int, Amounts] = {}
        self._held_for: dict[int, Amounts] = {}
        self._installed_load: dict[Link, int] = {}
        self._unsummed: dict[Paths, int] = {}  # flows on each that the sum has yet to count

    def taken(self, link: Link) -> int:
        return self.reserved.get(link, 0) + self.held.get(link, 0)

    def peak(self, link: Link, window: Window) -> int:
        """The most that is reserved at any moment of the window."""
        ahead = self.changes_ahead.get(link)
        return self.reserved.get(link, 0) + (ahead.peak(window) if ahead else 0)

    def held_for(self, index: int) -> Amounts:
        return self._held_for.get(index, {})

    def installed_by(self, index: int) -> Amounts:
        return load_of(paths_of(self.installed.get(index, ())))

    def installed_load(self) -> Amounts:
        """What all installed rules can send. Each link is charged once for all the flows that have
        come onto a path, or left it, since the last call."""
        while self._unsummed:
            paths, indexes = self._unsummed.popitem()
            add_to(self._installed_load, load_of(paths), indexes)
        return self._installed_load

    # Writing.

    def hold(self, index: int, earlier: Amounts) -> None:
        """Hold at least this much under the meter index, whatever becomes of its flow."""
        if earlier:
            self._earlier[index] = earlier
        elif not self._earlier.pop(index, None):
            return
        self._recount(index)

    def hold_later(self, amounts: Amounts, window: Window, sign: int) -> None:
        _add_ahead(self.held_ahead, amounts, window, sign)

    def install(self, index: int, directions: Sequence[Direction]) -> None:
        """Of this meter index, the rules for just these directions may be in the switches."""
        for each in (old := self.installed.pop(index, ())):
            self.entering[each.placement.src.dpid].pop(index, None)
        for each in directions:
            self.entering.setdefault(each.placement.src.dpid, {})[index] = None
        if old:
            self._note_unsummed(paths_of(old), -1)
        if directions:
            self.installed[index] = directions
            self._note_unsummed(paths_of(directions), +1)
        self.changed_indexes.add(index)
        if index in self.pending_teardown:
            self.set_pending_teardown(index, bool(directions))

    def _note_unsummed(self, paths: Paths, sign: int) -> None:
        if indexes := self._unsummed.pop(paths, 0) + sign:
            self._unsummed[paths] = indexes

    def set_pending_teardown(self, index: int, is_pending: bool) -> None:
        self.version += 1
        self.bandwidth_freed |= index in self.pending_teardown
        (self.pending_teardown.add if is_pending else self.pending_teardown.discard)(index)
        self._recount(index)

    def _reserve(self, index: int, needs: Amounts, window: Window, sign: int) -> None:
        """Add a flow's intended reservation, or with a negative sign take it away."""
        if window.start == BEGUN:
            if sign > 0:
                self.intended[index] = needs
            else:
                del self.intended[index]
            self._charge(self.reserved, needs, sign)
            if index in self._earlier or index in self.pending_teardown:
                self._recount(index)
            if window.end == NEVER:
                return
            window, sign = Window(window.end, NEVER), -sign
        for links in self.watchers:
            links.update(needs)
        _add_ahead(self.changes_ahead, needs, window, sign)

    def _recount(self, index: int) -> None:
        most = self._earlier.get(index, {})
        if index in self.pending_teardown:
            most = _maximum(most, self.installed_by(index))
        self._charge(self.held, self._held_for.pop(index, {}), -1)
        if held := excess(most, self.intended.get(index, {})):
            self._held_for[index] = held
            self._charge(self.held, held, +1)

    def _charge(self, totals: dict[Link, int], amounts: Amounts, sign: int) -> None:
        add_to(totals, amounts, sign)
        self.changed_links.update(amounts)
        for links in self.watchers:
            links.update(amounts)


def _maximum(one: Amounts, other: Amounts) -> Amounts:
    return {**one, **{link: x for link, x in other.items() if x > one.get(link, 0)}}


def add_to(totals: dict[Link, int], amounts: Amounts, times: int) -> None:
    for link, amount in amounts.items():
        if total := totals.get(link, 0) + times * amount:
            totals[link] = total
        else:
            totals.pop(link, None)


def _add_ahead(
    timelines: dict[Link, Timeline], amounts: Amounts, window: Window, sign: int
) -> None:
    for link, amount in amounts.items():
        if (timeline := timelines.get(link)) is None:
            timeline = timelines[link] = Timeline()
        timeline.add(window, sign * amount)
        if not timeline:
            del timelines[link]
