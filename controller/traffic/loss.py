"""Whether a path loses packets, and where, from the counters of its rules.

The counters cannot simply be subtracted. Packets are on their way, and Open vSwitch brings a rule's
counters up to date only twice a second, each machine at its own moments. So loss counts only in one
of two cases that neither can cause.

A rule at the first switch that takes only some of a flow's packets is not seen, since they never
enter the path.
"""

import itertools
import statistics
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

PERIOD = 0.6
"""The least seconds between two readings: longer than a counter lags."""
LAG = 0.5
NOTICEABLE = 0.05
"""The share of its packets that a path must lose to count as lossy."""
FEWEST_PACKETS = 3
STEADY = 5
"""Intervals in a row that must each lose packets, for a loss too small to be certain at once."""
READINGS_KEPT = 12


class PathPoll(NamedTuple):
    """The paths that begin at one switch, each with the switches to ask about its label."""

    dpid: int
    labels: Mapping[str, Sequence[int]]
    meters: bool
    asked_at: float


class Entering:
    """The packets that have entered a path.

    Open vSwitch counts a packet at every rule that it would meet in a switch, even if a meter drops
    it first. So while meters drop, the path's first rule counts too many. Then the next switch's
    count is taken, unless that is less than the meters prove to have set out.
    """

    def __init__(self) -> None:
        self.total = 0
        self._last: Sequence[int | None] | None = None
        self._recent: deque[tuple[int, int]] = deque(maxlen=4)  # passed the meters, and arrived
        self._distrust = 0  # readings for which the first rule is not believed

    def add(self, hops: Sequence[int | None], passed: int, *, has_dropped: bool) -> int:
        """``passed`` is what the meters have let in since the last reading, or less."""
        last, self._last = self._last, list(hops)
        pairs = zip(last or hops, hops, strict=True)
        counted, arrived, *_ = (b - a for a, b in pairs if a is not None and b is not None)
        self._distrust = READINGS_KEPT if has_dropped else max(self._distrust - 1, 0)
        if self._distrust:
            # What passed the meters before the last reading has been counted by now, if it arrived.
            owed = sum(was_passed - had_arrived for was_passed, had_arrived in self._recent)
            counted = max(arrived, min(owed, self._recent[-1][0] if self._recent else 0))
        if last:
            self._recent.append((passed, arrived))
        self.total += counted
        return self.total


class Reading(NamedTuple):
    at: float
    hops: Sequence[int | None]  # the packets counted at each switch; None if it did not answer
    left: int  # those that left the last switch, by the main path or the backup

    @property
    def entered(self) -> int:
        return self.hops[0] or 0

    @property
    def missing(self) -> int:
        return self.entered - self.left


class Loss(NamedTuple):
    share: float  # 1 if nothing arrives
    hop: int  # packets go missing on this link of the path, or in the switch at its far end


class PathCounts:
    def __init__(self) -> None:
        self._readings: deque[Reading] = deque(maxlen=READINGS_KEPT)
        self.loss: Loss | None = None

    def add(self, new: Reading) -> None:
        readings = self._readings
        if readings and (new.entered < readings[-1].entered or new.left < readings[-1].left):
            readings.clear()  # the counters were reset
        readings.append(new)
        recent = list(readings)
        if self.loss and _arrives(recent[-3:]):
            self.loss, self._readings = None, deque(recent[-3:], maxlen=READINGS_KEPT)
        elif window := _certain(recent) or _steady(recent[-STEADY - 1 :]):
            self.loss = _loss_in(window, recent[0])

    @property
    def at(self) -> float | None:
        return self._readings[-1].at if self._readings else None

    @property
    def delivers(self) -> bool:
        """Whether packets were seen to leave, and none are known to be lost."""
        readings = self._readings
        return not self.loss and bool(readings) and readings[-1].left > readings[0].left

    @property
    def is_in_doubt(self) -> bool:
        """Whether the next reading may decide something, and so should not wait."""
        return len(self._readings) < 2 or self.is_losing or self.loss is not None

    @property
    def is_losing(self) -> bool:
        """Whether packets went missing between the last two readings."""
        return len(self._readings) > 1 and _loses(self._readings[-2], self._readings[-1])

    @property
    def share_lost(self) -> float:
        """That of a typical interval, since a counter's lag can spoil any one."""
        if self.loss:
            return self.loss.share
        shares = [
            (new.missing - old.missing) / (new.entered - old.entered)
            for old, new in itertools.pairwise(self._readings)
            if new.entered > old.entered
        ]
        return max(statistics.median_low(shares), 0.0) if len(shares) > 3 else 0.0


def _loses(old: Reading, new: Reading) -> bool:
    return new.missing - old.missing >= max(1, NOTICEABLE * (new.entered - old.entered))


def _arrives(readings: Sequence[Reading]) -> bool:
    pairs = list(itertools.pairwise(readings))
    return (
        bool(pairs) and readings[-1].left > readings[0].left and not any(_loses(*x) for x in pairs)
    )


def _certain(readings: Sequence[Reading]) -> Sequence[Reading]:
    """The shortest recent run of readings in which fewer packets left than surely entered. Those
    that entered between its second reading and its last but one must have left within it."""
    last = readings[-1]
    if last.missing - min(each.missing for each in readings) < FEWEST_PACKETS:
        return ()
    if _arrives(readings[-2:]):  # whatever it was, it is over
        return ()
    for start in reversed(range(len(readings) - 3)):
        first, second = readings[start : start + 2]
        lost = readings[-2].entered - second.entered - (last.left - first.left)
        if lost >= max(1, NOTICEABLE * (last.entered - first.entered)):
            return readings[start:]
    return ()


def _steady(readings: Sequence[Reading]) -> Sequence[Reading]:
    """These readings, if packets went missing between each and the next. A rising rate does that
    too, by what it adds to the packets on their way."""
    pairs = list(itertools.pairwise(readings))
    if len(pairs) < STEADY or not all(_loses(*each) for each in pairs):
        return ()
    rates = [(new.entered - old.entered) / (new.at - old.at) for old, new in pairs]
    on_their_way = 2 * LAG * (rates[-1] - min(rates[:2]))
    return readings if readings[-1].missing - readings[0].missing > on_their_way else ()


def _loss_in(window: Sequence[Reading], first: Reading) -> Loss:
    """The place goes by all readings since the ``first``, so that the loss outweighs any lag."""
    second, last = window[1], window[-1]
    pairs = zip(first.hops[:-1], last.hops[:-1], strict=True)
    counted = [0 if old is None or new is None else new - old for old, new in pairs]
    # What a later switch has counted passed the earlier ones too, whatever those say.
    passed = list(itertools.accumulate([last.left - first.left, *reversed(counted)], max))[::-1]
    hop = max(range(len(counted)), key=lambda number: passed[number] - passed[number + 1])
    # The loss may have begun within the first interval.
    share = 1 - (last.left - second.left) / (last.entered - second.entered)
    return Loss(max(share, NOTICEABLE), hop)
