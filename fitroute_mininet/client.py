"""Talking to a controller, ours or one that runs elsewhere."""

from __future__ import annotations

import json
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any, Sequence
from urllib.parse import urlsplit

from mininet.log import warn

from fitroute_mininet import installation


class Refusal(Exception):
    """The controller said no, or nothing. The message says why."""


class Client:
    def __init__(self, url: str, token: str, advice: str) -> None:
        self.url = url
        self.environment = {"FITROUTE_URL": url, "FITROUTE_TOKEN": token, "FITROUTE_NODES": ""}
        """Of the commands that talk to it."""
        self.names: dict[str, str] = {}  # of the hosts by address, as last given
        self._token = token
        self._advice = advice  # for when it does not answer

    def call(self, method: str, path: str, body: object = None) -> Any:
        headers = {"Content-Type": "application/json"}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token}".encode().decode("latin-1")
        try:
            url = urlsplit(self.url.rstrip("/"))
            kind = HTTPSConnection if url.scheme == "https" else HTTPConnection
            with closing(kind(url.netloc, timeout=60)) as connection:
                text = json.dumps(body) if body else None
                connection.request(method, url.path + path, text, headers)
                response = connection.getresponse()
                answer = json.loads(response.read() or "null")
            if response.status >= 300:
                raise Refusal(answer["detail"])
        except (OSError, HTTPException, ValueError, LookupError, TypeError) as error:
            raise Refusal(f"No fitroute answers at {self.url} ({error}). {self._advice}") from None
        return answer

    def run(self, arguments: Sequence[str]) -> int:
        """Run a ``fitroute`` command against the controller, and return its exit status."""
        with installation.current.start(arguments, self.environment) as process:
            return process.wait()

    def name_hosts(self, net: Any) -> None:
        """Hosts may have been added since the last time, or have other addresses."""
        hosts = [host for host in net.hosts if host.intfs]
        ips = [host.IP() for host in hosts]
        shared = {ip for ip in ips if ips.count(ip) > 1} if len(set(ips)) < len(ips) else set()
        names = {
            ip if ip and ip not in shared else host.MAC(): host.name for ip, host in zip(ips, hosts)
        }
        names.pop(None, None)
        if names == self.names:
            return
        stored = self.call("GET", "/v1/topology")["host_names"]
        for address, name in stored.items():
            if names.get(address) != name and name in names.values():
                self.call("DELETE", f"/v1/hosts/{address}/name")
        for address, name in names.items():
            try:
                if stored.get(address) != name:
                    self.call("PUT", f"/v1/hosts/{address}/name", {"name": name})
            except Refusal as refusal:
                warn(f"*** fitroute cannot name {name}: {refusal}\n")
        self.names = names
