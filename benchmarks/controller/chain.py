"""A request that needs a chain of two moves, beside many other flows."""

import time
from collections.abc import Iterator

from benchmarks.controller.contender import Fitroute
from benchmarks.controller.stalls import slowest_answer
from benchmarks.controller.workload import Figure, flow, seconds
from mininet_scenarios import Lab

ROUNDS = 11
RATES = ["100M", "80M", "60M"]
"""Of three links out of the first host's switch, and of three flows. The smaller two flows come
first, and each takes a link that is one size too large."""


def run(lab: Lab, ours: Fitroute, present: int) -> Iterator[Figure]:
    """No other flow may start at the first host. Below k=8 it has no switch of its own."""
    first, *_, last = lab.hosts
    switch = lab.wiring.leaving(first)[0].dst.node
    uplinks = [x.src.number for x in lab.wiring.leaving(switch) if x.dst.node not in lab.hosts]
    if len(lab.wiring.leaving(switch)) > len(uplinks) + 1:
        return
    urls = [f"/v1/ports/{switch}/{number}/capacity" for number in uplinks]
    for number, url in enumerate(urls):
        ours.call("PUT", url, {"capacity": RATES[number] if number < len(RATES) else "1k"})
    new, *others = (
        flow(lab, first, last, 9001 + number, rate) | {"id": rate}
        for number, rate in enumerate(RATES)
    )

    def request() -> None:
        answer = ours.call("POST", "/v1/flows", new | {"rearrange": True})
        if len(answer["moved"]) != len(others):
            raise RuntimeError(f"it took other moves than meant: {answer['moved']}")

    answers, lookups = [], []
    for _ in range(ROUNDS):
        ours.add_all(others)
        time.sleep(0.3)  # for the table, and for the rules that the last round left
        answers.append(seconds(request))
        for name in RATES:
            ours.call("DELETE", f"/v1/flows/{name}")
        ours.add_all(others)
        time.sleep(0.3)
        lookups.append(slowest_answer(ours, "/v1/routes?src=s2&dst=s40&rate=50M", request))
        for name in RATES:
            ours.call("DELETE", f"/v1/flows/{name}")
    for url in urls:
        ours.call("DELETE", url)
    what = f"A request that takes two moves, beside {present:,}"
    yield Figure.of_rounds(what, "ms", [1000 * each for each in answers])
    yield Figure.of_rounds("The slowest lookup meanwhile", "ms", [1000 * x for x in lookups])
