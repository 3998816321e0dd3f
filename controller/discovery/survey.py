"""When each link's MTU and rate are measured: a few at a time, and again where they may change."""

import heapq
import math
from collections import Counter
from collections.abc import Callable
from enum import IntEnum
from itertools import islice

from controller.discovery.bursts import ETHERNET_HEADER, Arrivals, Bursts
from controller.discovery.mtu import ETHERNET_MTU, LARGEST, MtuSearch
from controller.discovery.ports import Ports
from controller.discovery.trains import Beside, RateSearch
from controller.model.elements import Link
from controller.model.network import Network

MTUS_PER_TICK = 4
TRAINS_AT_ONCE, FRAMES_AT_ONCE = 8, 1000
"""Links that are measured together, and the frames of their trains. With more, a software switch
is too busy to report markers on time."""
STUCK = 1.0
"""Seconds after which a train holds up no other."""
LONGEST_PENDING = 20.0
"""Seconds of measuring after which a link's claim is used meanwhile."""
MOST_DOUBLINGS = 6
"""A measurement that is repeated waits for a second at first, and then twice as long each time."""


class _What(IntEnum):
    MTU = 0
    RATE = 1


class Survey:
    def __init__(
        self,
        network: Network,
        ports: Ports,
        bursts: Bursts,
        queue: float,
        beside: Callable[[Link], Beside],
        on_rate: Callable[[Link, RateSearch, float], None],
    ) -> None:
        """``on_rate`` gets each search that is over."""
        self._network = network
        self._ports = ports
        self._bursts = bursts
        self._queue = queue
        self._beside = beside
        self._on_rate = on_rate
        self._lines: tuple[dict[Link, None], dict[Link, None]] = {}, {}  # by _What
        self._mtus: dict[Link, MtuSearch] = {}
        self._rates: dict[Link, RateSearch] = {}
        self._after_mtu: set[Link] = set()  # whose trains wait to know how long a frame may be
        self._begun_at: dict[Link, float] = {}
        self._resume_at: dict[Link, float] = {}
        self._sent_at: dict[Link, float] = {}
        self._last_frames = 0  # in the trains of the link that was measured last
        self._later: list[tuple[float, Link, _What]] = []  # a heap, with outdated entries
        self._due_at: dict[tuple[Link, _What], float] = {}
        self._repeats: Counter[tuple[Link, _What]] = Counter()

    def measure_mtu(self, link: Link, now: float, *, at_once: bool = False) -> None:
        self._repeats.pop((link, _What.MTU), None)
        if link not in self._mtus:
            self._lines[_What.MTU][link] = None
            if at_once:
                self._begin_mtu(link, now)

    def measure_rate(self, link: Link) -> None:
        if link in self._mtus or link in self._lines[_What.MTU]:
            self._after_mtu.add(link)
        elif link not in self._rates:
            self._lines[_What.RATE][link] = None

    def measure_rate_later(self, link: Link, now: float, times: float = math.inf) -> None:
        """Unless it has been put off so many times already."""
        if self._repeats[link, _What.RATE] < times:
            self._put_off(link, _What.RATE, now)

    def _put_off(self, link: Link, what: _What, now: float) -> None:
        if (link, what) not in self._due_at:
            self._due_at[link, what] = at = now + 2 ** min(
                self._repeats[link, what], MOST_DOUBLINGS
            )
            self._repeats[link, what] += 1
            heapq.heappush(self._later, (at, link, what))

    def stop(self, link: Link) -> None:
        self._end_rate(link)
        self._mtus.pop(link, None)
        self._after_mtu.discard(link)
        for what in _What:
            self._lines[what].pop(link, None)
            self._due_at.pop((link, what), None)
            self._repeats.pop((link, what), None)

    def tick(self, now: float, *, may_begin: bool) -> list[Link]:
        """Return the links that have now been measured for too long to be waited for."""
        self._bursts.tick(now)
        while self._later and self._later[0][0] <= now:
            at, link, what = heapq.heappop(self._later)
            if self._due_at.get((link, what)) == at:
                del self._due_at[link, what]
                if what is _What.RATE:
                    self.measure_rate(link)
                elif link in self._rates:
                    self._put_off(link, what, now)
                elif link not in self._mtus:
                    self._lines[what][link] = None
        for link in [link for link, at in self._resume_at.items() if at <= now]:
            self._send_train(link, now)
        if may_begin:
            for link in list(islice(self._lines[_What.MTU], MTUS_PER_TICK)):
                self._begin_mtu(link, now)
            self._begin_a_rate(now)
        overdue = [link for link, at in self._begun_at.items() if at + LONGEST_PENDING <= now]
        for link in overdue:
            del self._begun_at[link]
        return overdue

    def _begin_mtu(self, link: Link, now: float) -> None:
        if link in self._rates or link in self._lines[_What.RATE]:
            self._end_rate(link)
            self._lines[_What.RATE].pop(link, None)
            self._after_mtu.add(link)
        del self._lines[_What.MTU][link]
        self._begun_at.setdefault(link, now)
        self._mtus[link] = search = MtuSearch(self._network.mtu.get(link))
        self._bursts.send(link, search.burst(), self._probe_arrived, now)

    def _probe_arrived(self, link: Link, arrivals: Arrivals, now: float) -> None:
        (search := self._mtus[link]).add(arrivals)
        if not search.is_over:
            self._bursts.send(link, search.burst(), self._probe_arrived, now)
            return
        del self._mtus[link]
        self._begun_at.pop(link, None)
        has_fallen = (search.mtu or 0) < self._network.mtu.get(link, 0)
        if search.mtu:
            self._network.set_mtu(link, search.mtu)
        # Flows keep off a narrow link, so nothing else would show that it has been mended.
        if has_fallen or (search.mtu or 0) < ETHERNET_MTU:
            self._put_off(link, _What.MTU, now)
        if link in self._after_mtu:
            self._after_mtu.remove(link)
            self.measure_rate(link)

    def _has_turn(self, link: Link, most_frames: int, now: float) -> bool:
        """Beside flows, links are measured one at a time: see ``trains.SOCKET_FRAMES``."""
        others = [x for x, at in self._sent_at.items() if x != link and now < at + STUCK]
        if not others or self._beside(link) is not Beside.NOTHING:
            return not others
        # Trains will likely grow as long as the last link's did.
        searches = (self._rates.get(x) for x in (link, *others))
        frames = sum(max(x.frames if x else 0, self._last_frames) for x in searches)
        return len(others) < TRAINS_AT_ONCE and frames <= most_frames

    def _begin_a_rate(self, now: float) -> None:
        line = self._lines[_What.RATE]
        while link := next((x for x in line if not self._ports.may_get_shaper(x.src)), None):
            if not self._has_turn(link, FRAMES_AT_ONCE, now):
                return
            del line[link]
            if self._is_worth_a_train(link) and self._is_safe(link, now):
                size = min(self._network.mtu.get(link, ETHERNET_MTU), ETHERNET_MTU)
                self._rates[link] = RateSearch(size + ETHERNET_HEADER, self._queue)
                self._begun_at[link] = now
                self._send_train(link, now)
                return

    def _is_worth_a_train(self, link: Link) -> bool:
        """A patch port has no speed, and no queue to measure."""
        state, learned = self._ports.state(link.src), self._ports.learned.get(link)
        has_no_speed = self._ports.capacity(link)[1] == "default"
        if not state or (has_no_speed and self._network.mtu.get(link) == LARGEST):
            return False
        return self._ports.is_hidden(link) or bool(
            state.is_virtual and learned and learned.shortfall
        )

    def _is_safe(self, link: Link, now: float) -> bool:
        """Trains delay flows' packets, and a link that is in doubt may have no room in its queue.
        So beside flows, a link is measured only for the first time."""
        is_first = self._ports.is_hidden(link) and self._ports.measured(link) is None
        if self._beside(link) is not Beside.FLOWS:
            return True
        self._put_off(link, _What.RATE, now)  # to be measured properly once the flows have gone
        return is_first

    def _send_train(self, link: Link, now: float) -> None:
        if not self._has_turn(link, 3 * FRAMES_AT_ONCE // 2, now):  # a flow came, or trains grew
            self._end_rate(link)
            self._lines[_What.RATE][link] = None
            return
        self._resume_at.pop(link, None)
        self._sent_at[link] = now
        train = self._rates[link].burst(self._beside(link))
        self._bursts.send(link, train, self._train_arrived, now, timed=True)

    def _train_arrived(self, link: Link, arrivals: Arrivals, now: float) -> None:
        (search := self._rates[link]).add(arrivals)
        if search.is_over:
            self._end_rate(link)
            self._last_frames = search.frames
            self._on_rate(link, search, now)
            self._begin_a_rate(now)
        elif search.pause:
            self._resume_at[link] = now + search.pause
        else:
            self._send_train(link, now)

    def _end_rate(self, link: Link) -> None:
        self._bursts.cancel(link)
        for each in (self._rates, self._begun_at, self._resume_at, self._sent_at):
            each.pop(link, None)
