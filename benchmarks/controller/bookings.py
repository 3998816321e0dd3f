"""One more booking, and questions about availability, beside thousands of bookings."""

import itertools
import random
import statistics
import time
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlencode

from benchmarks.controller.contender import Fitroute
from benchmarks.controller.workload import Figure, flow, seconds
from mininet_scenarios import Lab
from topology.times import format_moment

ROUNDS, HOUR, DAY = 41, 3600, 86400


class _Bookings:
    """Each lasts 10 to 120 minutes of one day, at 10 to 200 Mbit/s on links of 1,000. One in ten
    is between hosts, and the rest are between edge switches."""

    def __init__(self, lab: Lab, k: int) -> None:
        self.start = round(time.time()) + HOUR
        self._lab, self._chance, self._ports = lab, random.Random(1), itertools.count(10_000)
        self._edges = [f"s{number}" for number in range(1, k * k // 2 + 1)]

    def ends(self, *, of_hosts: bool) -> dict[str, Any]:
        if of_hosts:
            src, dst = self._chance.sample(sorted(self._lab.hosts), 2)
            return flow(self._lab, src, dst, next(self._ports))
        return dict(zip(("src", "dst"), self._chance.sample(self._edges, 2), strict=True))

    def some(self) -> dict[str, Any]:
        chance = self._chance
        return self.ends(of_hosts=chance.random() < 0.1) | {
            "rate": f"{chance.randint(1, 20)}0M",
            "start_at": format_moment(self.start + chance.randrange(DAY)),
            "duration_s": chance.randint(600, 7200),
        }


def run(lab: Lab, ours: Fitroute, k: int, thousands: int) -> Iterator[Figure]:
    bookings, ids = _Bookings(lab, k), list[str]()

    def book(*bodies: dict[str, Any]) -> None:
        """A few overlap an earlier one or find no room. Those are not counted."""
        results = ours.call("POST", "/v1/flows/batch", {"flows": bodies})["results"]
        ids.extend(each["id"] for each in results if each.get("state") == "scheduled")

    for count in (0, thousands * 1000):
        while missing := max(count - len(ids), 0):
            book(*(bookings.some() for _ in range(min(missing, 1000))))
        times: list[float] = []
        while len(times) < ROUNDS:
            before, taken = len(ids), seconds(book, bookings.some())
            times += [taken] * (len(ids) - before)
        yield _figure(f"One more booking beside {count:,}", times)
    for kind in ("switches", "hosts"):
        yield from _availability(ours, bookings, kind)
    too_much = (bookings.some() | {"rate": "1G", "duration_s": 6 * HOUR} for _ in range(ROUNDS))
    path = "/v1/flows/batch?dry_run=true"
    times = [seconds(ours.call, "POST", path, {"flows": [each]}) for each in too_much]
    yield _figure("Asking for a whole link for 6 hours, with the earliest start", times)
    ours.clear()


def _availability(ours: Fitroute, bookings: _Bookings, kind: str) -> Iterator[Figure]:
    span = {"start_at": format_moment(bookings.start), "duration_s": DAY}
    times, periods = [], list[int]()

    def ask(path: str) -> None:
        answer = ours.call("GET", path)
        if answer["next"]:
            raise RuntimeError("The day does not fit in one answer.")
        periods.append(len(answer["periods"]))

    for _ in range(ROUNDS):
        ends = bookings.ends(of_hosts=kind == "hosts")
        query = urlencode({"src": ends["src"], "dst": ends["dst"], **span})
        times.append(seconds(ask, f"/v1/availability?{query}"))
    what = f"The day's availability between {kind}, in {statistics.median(periods):.0f} periods"
    yield _figure(what, times)


def _figure(what: str, times: list[float]) -> Figure:
    return Figure.of_rounds(what, "ms", [1000 * each for each in times])
