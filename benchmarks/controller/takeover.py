"""How long a standby takes to succeed a killed leader that has many flows."""

import itertools
import time
from collections.abc import Iterator

from benchmarks.controller.workload import Figure, flow, on_its_own_cores
from mininet_scenarios import Lab, three_paths, wait_until
from mininet_scenarios.etcd import EtcdCluster
from mininet_scenarios.lab.controller import RYU

BATCH = 1000


def run(thousands: int) -> Iterator[Figure]:
    for count in (BATCH, thousands * BATCH):
        with EtcdCluster() as etcd, Lab(three_paths()) as lab:
            for _ in range(2):
                lab.start_controller(on_its_own_cores(RYU), store=etcd.location(), discover=False)
            taken, lost = _take_over(lab, count)
        yield Figure(f"A standby takes over {count:,} flows", "s", taken)
        yield Figure("Packets lost meanwhile", "", lost)


def _take_over(lab: Lab, count: int) -> tuple[float, int]:
    """All flows enter at one switch, which is the most for the new leader to read."""
    leader, standby = lab.controllers
    lab.wait_for_discovery(leader)
    leader.request_flow("h1", "h2", "5M").expect(201)
    flows = (flow(lab, "h3", "h4", port, "1k") for port in itertools.count(1))
    for _ in range(count // BATCH):
        leader.call("POST", "/v1/flows/batch", {"flows": list(itertools.islice(flows, BATCH))})

    def accepts() -> bool:
        return standby.call("POST", "/v1/flows", next(flows)).status == 201

    with lab.stream("h1", "h2") as stream:
        started = time.perf_counter()
        leader.kill()
        wait_until(accepts, "the standby to accept a flow", 120, 0.05)
        taken = time.perf_counter() - started
        stream.wait_for(3000)  # watch the new leader at work, too
    if (active := standby.get("/v1/flows?state=active&limit=1")["total"]) != count + 2:
        raise RuntimeError(f"{active} flows are active, of {count + 2}")
    return taken, stream.stop().lost
