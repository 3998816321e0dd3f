"""A thin client for the controller's REST API."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import requests
from requests.adapters import HTTPAdapter

from mininet_scenarios.lab.commands import LabError


@dataclass(frozen=True)
class Reply:
    status: int
    body: Any
    """Decoded if it is JSON, else text."""
    headers: Mapping[str, str]

    def expect(self, *statuses: int) -> Any:
        """Return the body, provided that the status is one of these."""
        if self.status not in statuses:
            raise LabError(f"expected status {statuses}, but got {self.status}: {self.body}")
        return self.body


class Client:
    """Kept-alive connections to one controller. `aliases` gives the addresses of host names."""

    def __init__(
        self,
        url: str,
        token: str | None = None,
        aliases: Mapping[str, str] | None = None,
        adapter: HTTPAdapter | None = None,
    ) -> None:
        self.url = url
        self._aliases = aliases or {}
        self._session = requests.Session()
        self._session.trust_env = False  # no proxy can be reached from the lab
        self._session.mount("http://", adapter or HTTPAdapter(pool_maxsize=64))
        if token:
            self._session.headers["Authorization"] = f"Bearer {token}"

    def call(self, method: str, path: str, body: object = None, **options: Any) -> Reply:
        """Make any request. `body` is sent as JSON, and `options` are those of requests."""
        options = {"timeout": 30, "allow_redirects": False} | options
        answer = self._session.request(method, self.url + path, json=body, **options)
        is_json = answer.content and "json" in answer.headers.get("Content-Type", "")
        return Reply(answer.status_code, answer.json() if is_json else answer.text, answer.headers)

    def get(self, path: str, **query: Any) -> Any:
        """The body of a GET that must succeed."""
        return self.call("GET", path, params=query).expect(200)

    def topology(self) -> Any:
        return self.get("/v1/topology")

    def route(self, src: str, dst: str, rate: str | float | None = None, **query: Any) -> Any:
        """The whole answer of a lookup: ``route`` and ``frontier``."""
        return self.get("/v1/routes", **self._ends(src, dst), rate=rate, **query)

    def request_flow(self, src: str, dst: str, rate: str | float, **fields: Any) -> Reply:
        return self.call("POST", "/v1/flows", {**self._ends(src, dst), "rate": rate, **fields})

    def flow(self, flow_id: str) -> Any:
        return self.get(_flow_path(flow_id))

    def change_flow(self, flow_id: str, **fields: Any) -> Reply:
        return self.call("PATCH", _flow_path(flow_id), fields)

    def remove_flow(self, flow_id: str) -> Reply:
        return self.call("DELETE", _flow_path(flow_id))

    def _ends(self, src: str, dst: str) -> dict[str, str]:
        return {"src": self._aliases.get(src, src), "dst": self._aliases.get(dst, dst)}


def _flow_path(flow_id: str) -> str:
    return f"/v1/flows/{quote(flow_id, safe='')}"
