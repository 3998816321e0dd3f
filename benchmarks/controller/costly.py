"""Legal requests that take much searching, and what a cut costs while they are being answered.

The network is a 7 by 7 grid of real wires with 3,000 bookings. Four clients repeat one kind of
request. Meanwhile the link under a running flow is cut, and its longest gap is measured.
"""

import random
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

from mininet.topo import Topo

from benchmarks.controller.client import Client
from benchmarks.controller.contender import Fitroute
from benchmarks.controller.workload import Figure, flow
from mininet_scenarios import Lab, from_links, wait_until
from topology.times import format_moment

SIDE, BOOKINGS, CLIENTS, ROUNDS, HOUR = 7, 3000, 4, 5, 3600
CUT = ("s22", "s23")
"""The link between the two hosts' switches."""
DRY_BATCH = "/v1/flows/batch?dry_run=true"


class Request(NamedTuple):
    method: str
    path: str
    body: object = None


def grid(bandwidth: float | None) -> Topo:
    """Switches are numbered row by row, so s1 is a corner."""
    numbers = range(1, SIDE * SIDE + 1)
    pairs = [(n, n + 1) for n in numbers if n % SIDE] + [(n, n + SIDE) for n in numbers[:-SIDE]]
    links = [(f"s{a}", f"s{b}", bandwidth) for a, b in pairs]
    return from_links(links, {"h1": CUT[0], "h2": CUT[1]}, bandwidth)


def _between_switches(chance: random.Random, via: int = 0) -> dict[str, Any]:
    src, dst, *stops = (f"s{n}" for n in chance.sample(range(1, SIDE * SIDE + 1), 2 + via))
    return {"src": src, "dst": dst} | ({"via": stops} if stops else {})


def bookings(count: int) -> list[dict[str, Any]]:
    """Each has a minute of its own, or two between the same switches would overlap."""
    chance, start = random.Random(1), round(time.time()) + HOUR
    times = ({"start_at": format_moment(start + 60 * n), "duration_s": 60} for n in range(count))
    return [_between_switches(chance) | each | {"rate": "600M"} for each in times]


def costly_requests() -> dict[str, Request]:
    chance, start = random.Random(2), format_moment(round(time.time()) + HOUR)
    later = {"start_at": start, "duration_s": 10 * HOUR}
    corner = {"src": "s17", "dst": "s33", "via": ["s1"], "protect": True, "rate": "500M"}
    corner |= {"start_at": start, "duration_s": 600}
    crossing = {"src": "s9", "dst": "s41", "via": ["s37", "s13", "s25"]}
    protected = [_between_switches(chance, 2) | {"protect": True} for _ in range(10_000)]
    brief = ({"start_at": start, "duration_s": 1, "rate": "1k"} | each for each in protected)
    too_wide = [each | {"rate": "900M"} | later for each in protected[:50]]
    return {
        "a backup through a corner": Request("POST", DRY_BATCH, {"flows": [corner]}),
        "a dry run of 10,000 with `via` and `protect`": Request(
            "POST", DRY_BATCH, {"flows": list(brief)}
        ),
        "refusals with their earliest starts": Request(
            "POST", "/v1/flows/batch", {"flows": [x | {"rate": "2G"} for x in too_wide]}
        ),
        "a dry run with `rearrange`": Request(
            "POST", DRY_BATCH, {"flows": [x | {"rearrange": True} for x in too_wide]}
        ),
        "availability with `via`": Request(
            "GET", f"/v1/availability?{urlencode(crossing | later, doseq=True)}"
        ),
        "lookups with `via` and `protect`": Request(
            "GET", f"/v1/routes?{urlencode(crossing | {'protect': 'true'}, doseq=True)}"
        ),
    }


def run(folder: Path) -> Iterator[Figure]:
    for what, request in {"no request": None, **costly_requests()}.items():
        with Lab(grid(1000)) as lab:  # afresh, since answers that nobody awaits take their time
            ours = Fitroute(lab, folder, hold_down=0.5)
            lab.connect(ours.process.target)
            lab.wait_for_discovery(ours.process)
            ours.meet_hosts()
            ours.add_all([flow(lab, "h1", "h2", 9000, "2M") | {"id": "kept"}])
            ours.call("POST", "/v1/flows/batch", {"flows": bookings(BOOKINGS)})
            with _repeating(ours, request) if request else nullcontext():
                gaps = [_gap(lab, ours) for _ in range(ROUNDS)]
            yield Figure.of_rounds(f"Traffic lost to a cut during {what}", "ms", gaps)


@contextmanager
def _repeating(ours: Fitroute, request: Request) -> Iterator[None]:
    done = threading.Event()

    def repeat() -> None:
        client = Client(ours.process.rest_port)
        with suppress(OSError, HTTPException):  # the controller has been stopped
            while not done.is_set():
                client.call(*request)

    for _ in range(CLIENTS):
        threading.Thread(target=repeat, daemon=True).start()
    time.sleep(1)
    yield
    done.set()


def _gap(lab: Lab, ours: Fitroute) -> float:
    """In milliseconds. The flow is given time to come back to the link afterwards."""

    def is_direct() -> bool:
        answer = ours.call("GET", "/v1/flows/kept")
        return bool(answer["confirmed"] and len(answer["route"]["switches"]) == len(CUT))

    wait_until(is_direct, "the flow to take the direct link", 120, 0.2)
    with lab.stream("h1", "h2", port=9000) as stream:
        stream.wait_for(200)
        lab.cut(*CUT)
        stream.wait_for(300)
    lab.restore(*CUT)
    return 1000 * float(stream.stop().longest_gap)
