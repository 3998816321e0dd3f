"""fitroute, as the benchmarks drive it: through its REST API, with its store on disk."""

import os
from pathlib import Path
from typing import Any

from benchmarks.controller.client import Client
from benchmarks.controller.workload import cpu_seconds, on_its_own_cores
from mininet_scenarios import Lab, wait_until
from mininet_scenarios.lab.controller import RYU


class Fitroute:
    def __init__(self, lab: Lab, folder: Path, **settings: Any) -> None:
        store = folder / f"{os.urandom(4).hex()}.db"
        # Links are cut again and again here, which must not count as flapping.
        self.process = lab.start_controller(
            on_its_own_cores(RYU), connect=False, store=store, damping=0.001, **settings
        )
        self._lab = lab
        self._client = Client(self.process.rest_port)

    def call(self, method: str, path: str, body: object = None) -> Any:
        return self._client.call(method, path, body)

    def restart(self) -> None:
        self.process.restart()
        self._client = Client(self.process.rest_port)

    def count_flows(self) -> int:
        return int(self.call("GET", "/v1/flows?limit=1")["total"])

    def meet_hosts(self) -> None:
        def all_known() -> bool:
            known = {host["mac"] for host in self.process.topology()["hosts"] if host["ips"]}
            silent = [host for host in self._lab.hosts.values() if host.mac not in known]
            for host in silent:
                host.announce()
            return not silent

        wait_until(all_known, "the hosts to be learned", 60, 0.5)

    def count_links(self) -> int:
        return sum(link["state"] == "up" for link in self.call("GET", "/v1/topology")["links"])

    def add_all(self, bodies: list[dict[str, Any]]) -> None:
        if len(bodies) == 1:
            results = [self.call("POST", "/v1/flows", *bodies)]
        else:
            results = self.call("POST", "/v1/flows/batch", {"flows": bodies})["results"]
        if refused := [result for result in results if result.get("state") != "active"]:
            raise RuntimeError(f"{len(refused)} flows were refused: {refused[0]}")

    def confirm(self) -> None:
        """It answers only once the switches have confirmed."""

    def repair(self) -> None:
        """It repairs by itself."""

    def clear(self) -> None:
        while flows := self.call("GET", "/v1/flows")["flows"]:
            for flow in flows:
                self.call("DELETE", f"/v1/flows/{flow['id']}")

    def cpu_seconds(self) -> float:
        return cpu_seconds(self.process.pid)

    def peak_megabytes(self) -> float:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
