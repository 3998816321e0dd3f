"""Measuring a link's rate with packet trains.

A switch sends a train of frames faster than the link can carry them, so they queue, and leave at
the link's rate. Markers among them tell us that rate by the times at which they arrive.

A shaper first lets a burst through. So trains start short, and grow until one queues for long
enough to be timed. Each is sent when the last has arrived, so the queue does not overflow.
"""

import math
import statistics
from enum import Enum, auto
from itertools import combinations, pairwise

from controller.discovery.bursts import SMALLEST, Arrivals, Frames

FASTEST = 500_000_000
"""Bit/s. A higher rate is that of a software switch, and not of its link."""
QUEUED, QUEUED_ALONE = 0.3, 0.8
"""The share of ``link_queue`` for which a train should queue, beside flows and without any. A
switch reports markers a few milliseconds late, so a few long trains are quicker than many short."""
CLEAN, CLEAN_SLOPES = 0.03, 15
"""A train is *clean* if it gives so many rates between pairs of markers, and the middle half of
them differ by at most this share. The rate is sure once two clean trains agree as closely."""
AGREEING, AGREEING_ALONE, STRAY, STANDARD_ERROR = 8, 6, 0.1, 0.01
"""On a busy machine few trains are clean. There the rate is sure when so many, and two thirds of
all, are within ``STRAY`` of their median, and their mean has at most this relative error. Without
flows trains are longer, and fewer will do."""
MOST_TRAINS = 60
FEWEST_FRAMES, MOST_FRAMES, MARKERS = 4, 1024, 24
SOCKET_FRAMES = 48
"""Open vSwitch's userspace datapath sends on all ports through one socket, and receives through one
for each port. By default each holds about 90 frames, and beyond that any traffic is dropped."""
_SOCKET_SECONDS = 0.006  # so many frames at 100 Mbit/s, for as long as the rate is unknown
_READ_TOGETHER, _SHORTEST_SPAN = 0.00025, 0.002
Point = tuple[int, float]
"""The bytes up to a marker, and when it arrived."""


class Beside(Enum):
    """The reservations that trains must spare."""

    NOTHING = auto()
    FLOWS_ELSEWHERE = auto()
    FLOWS = auto()  # on this link


class RateSearch:
    """Send each ``burst`` and ``add`` its arrivals, until it ``is_over``."""

    def __init__(self, frame_size: int, queue: float) -> None:
        self.rate: int | None = None  # stays None if the link is too fast
        self.is_over = self.is_sure = self.has_lost = False
        self.is_inconclusive = False  # nothing queued, but perhaps only as the switch was busy
        self.pause = 0.0  # seconds to leave before the next train
        self._least_transit = math.inf  # seconds from sending a train until its first marker
        self._frame_size = frame_size
        self._queue = queue
        self._bytes = float(2 * FEWEST_FRAMES * SMALLEST)  # of the next train
        self._most_frames = MOST_FRAMES
        self._offsets: dict[int, int] = {}  # the bytes up to each marker, by its place
        self._beside = Beside.NOTHING
        self._trains = 0
        self._rates: list[float] = []  # of each train that queued
        self._clean_rates: list[float] = []

    @property
    def frames(self) -> int:
        """How long a train is by now, in full frames."""
        return round(self._bytes / self._frame_size)

    def burst(self, beside: Beside) -> list[Frames]:
        """Groups of fillers between markers. The first takes what is left over."""
        self._beside = beside
        most = SOCKET_FRAMES if beside is Beside.FLOWS else self._most_frames
        self._bytes = min(self._bytes, most * self._frame_size)
        markers = MARKERS if beside is Beside.NOTHING else MARKERS // 2  # they fill sockets too
        markers = min(max(round(self._bytes / SMALLEST / 2), FEWEST_FRAMES), markers)
        count = max(math.ceil(self._bytes / self._frame_size), markers)
        size = max(round((self._bytes - markers * SMALLEST) / count), SMALLEST)
        group = count // markers
        if beside is not Beside.NOTHING:  # only the last few frames will queue
            group = min(group, SOCKET_FRAMES // markers)
        burst, self._offsets, offset = [Frames()], {0: 0}, 0
        for fillers in (count - group * (markers - 1), *[group] * (markers - 1)):
            burst += [Frames(size, fillers), Frames()]
            self._offsets[len(burst) - 1] = offset = offset + fillers * size + SMALLEST
        return burst

    def add(self, arrivals: Arrivals) -> None:
        self._trains += 1
        points = [(self._offsets[place], at) for place, at in sorted(arrivals.markers.items())]
        is_whole = len(points) == len(self._offsets)
        self.has_lost |= not is_whole
        frames = self.frames
        if frames > SOCKET_FRAMES and len(points) < len(self._offsets) * 2 / 3:  # it has overflowed
            self._most_frames = max(frames // 2, SOCKET_FRAMES)
        elif points and arrivals.sent is not None:
            self._least_transit = min(self._least_transit, points[0][1] - arrivals.begun)
            delay = points[-1][1] - arrivals.begun - self._least_transit
            queue_from = max(points[0][1], arrivals.sent)
            if slopes := _slopes(points, queue_from):
                self._rates.append(statistics.median(slopes))
                self._clean_rates += self._rates[-1:] * _is_clean(slopes)
            if frames == MOST_FRAMES and points[-1][0] * 8 > FASTEST * max(delay, _SHORTEST_SPAN):
                self.is_over = self.is_sure = True
                return
            # If we were slow to read, the queue lasted longer than it seems, but at most ``delay``.
            queued_for = points[-1][1] - queue_from if self._beside is Beside.NOTHING else delay
            self._resize(queued_for, may_grow=is_whole or not slopes)
            # Flows' packets have queued behind this train, and the next must not come on top.
            is_long = self._beside is Beside.FLOWS and delay > 1.5 * QUEUED * self._queue
            self.pause = delay if is_long else 0.0
        self._conclude()

    def _resize(self, queued_for: float, *, may_grow: bool) -> None:
        rate = statistics.median(self._rates) if self._rates else None
        target, growth = QUEUED * self._queue, 1.25
        if self._beside is Beside.NOTHING:
            target = QUEUED_ALONE * self._queue
            growth = growth if len(self._rates) > 1 else 2
        elif self._bytes > SOCKET_FRAMES * self._frame_size / growth:
            target = min(target, SOCKET_FRAMES * self._frame_size * 8 / rate if rate else math.inf)
            target = target if rate else min(target, _SOCKET_SECONDS)
        if rate and queued_for > _SHORTEST_SPAN:
            factor = 1 + (target - queued_for) * rate / 8 / self._bytes
        else:
            factor = growth if queued_for < target else 1 if queued_for < self._queue else 0
        self._bytes *= min(max(factor, 0.75), growth if may_grow else 1)
        self._bytes = max(self._bytes, 2 * FEWEST_FRAMES * SMALLEST)

    def _conclude(self) -> None:
        rates, agreed = self._rates, self._clean_rates[-2:]
        enough = AGREEING_ALONE if self._beside is Beside.NOTHING else AGREEING
        if len(agreed) == 2 and max(agreed) <= min(agreed) * (1 + CLEAN):
            self.is_sure = True
        elif len(rates) >= enough:
            median = statistics.median_low(rates)
            agreed = [rate for rate in rates if abs(rate - median) <= median * STRAY]
            if len(agreed) >= max(enough, len(rates) * 2 / 3):
                error = statistics.stdev(agreed) / math.sqrt(len(agreed)) / median
                self.is_sure = error <= STANDARD_ERROR
        self.is_over = self.is_sure or self._trains >= MOST_TRAINS
        if self.is_over and agreed:
            self.rate = _rounded(statistics.fmean(agreed))
        elif self.is_over:  # trains could not grow any longer, and next to none has queued
            self.is_inconclusive = True
            self.is_sure = len(rates) <= 2 and self._beside is not Beside.FLOWS


def _slopes(points: list[Point], queue_from: float) -> list[float]:
    """The rates between markers that are far apart, in ascending order. None unless they queued.

    Markers that we read together have waited for us. Only the last of them is on time, and only if
    another was still on its way. What came with the first, or before the switch had sent the whole
    train, has not queued. Nor may what follows just after: it can be the rest of a shaper's burst.
    """
    queue_from += 0.15 * (points[-1][1] - queue_from)
    on_time = [one for one, later in pairwise(points) if later[1] - one[1] > _READ_TOGETHER]
    on_time = [point for point in on_time[1:] if point[1] > queue_from]
    if not on_time or (span := on_time[-1][1] - on_time[0][1]) < _SHORTEST_SPAN:
        return []
    pairs = ((b[0] - a[0], b[1] - a[1]) for a, b in combinations(on_time, 2))
    slopes = sorted(8 * size / seconds for size, seconds in pairs if seconds >= span / 3)
    return slopes if statistics.median(slopes) <= FASTEST else []


def _is_clean(slopes: list[float]) -> bool:
    quarter = len(slopes) // 4
    return len(slopes) >= CLEAN_SLOPES and slopes[-1 - quarter] <= slopes[quarter] * (1 + CLEAN)


def _rounded(rate: float) -> int:
    """The roundest number within 2%. Links have round rates, and users ask for those in full."""
    numbers = (float(f"{rate:.{digits}g}") for digits in (1, 2, 3))
    return round(next(each for each in numbers if abs(each - rate) <= rate * 0.02))
