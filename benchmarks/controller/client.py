"""A kept-alive HTTP client light enough to time requests of a millisecond."""

import http.client
import json
import select
import time
from typing import Any

MACHINE_PAUSE = 0.05
"""Seconds. A hypervisor that is short of time stops a machine for 100 ms."""


class Client:
    def __init__(self, port: int) -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)

    def call(self, method: str, path: str, body: object = None) -> Any:
        data = None if body is None else json.dumps(body).encode()
        self._connection.request(method, path, data, {"Content-Type": "application/json"})
        return self._answer(method, path)

    def timed_get(self, path: str) -> tuple[Any, float]:
        """The answer, and the seconds until it began, less those for which the machine stood still.
        We wake every millisecond meanwhile, so a far longer sleep shows that nothing ran."""
        self._connection.request("GET", path)
        waited, is_ready = 0.0, False
        while not is_ready:
            began = time.perf_counter()
            is_ready = bool(select.select([self._connection.sock], [], [], 0.001)[0])
            slept = time.perf_counter() - began
            waited += slept if slept < MACHINE_PAUSE else 0
        return self._answer("GET", path), waited

    def _answer(self, method: str, path: str) -> Any:
        reply = self._connection.getresponse()
        answer = reply.read()
        if reply.status >= 300:
            raise RuntimeError(f"{method} {path} gave {reply.status}: {answer[:300]!r}")
        return json.loads(answer) if answer else None
