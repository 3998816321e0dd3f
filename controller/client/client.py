"""A method for each call of the REST API."""

import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any, Literal, Self, TypeAlias
from urllib.parse import quote

from controller.api import history_shapes, project_shapes, shapes
from controller.client.connection import Connection
from controller.client.errors import ApiError
from topology.request_fields import with_match_nested
from topology.times import with_times_as_text

PAGE = 1000

Rate: TypeAlias = float | str
Moment: TypeAlias = str | datetime | timedelta
Direction: TypeAlias = Literal["in", "out"]


class Client:
    """A controller. ``url``, ``token`` and ``ca_file`` default as the command line's options do.

    A rate is bit/s, or text such as ``"50M"``. A time is RFC 3339 text, a ``datetime``, or a
    ``timedelta`` from now. ``fields`` are a request's, by the API's names. Every method raises
    ``ApiError`` if it is refused or gets no answer, and none tries again.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, ca_file: str | None = None
    ) -> None:
        self._connection = Connection(url, token, ca_file)
        self._call = self._connection.call

    @property
    def url(self) -> str:
        """After a standby's redirect, it is the leader's."""
        return self._connection.url

    @url.setter
    def url(self, url: str) -> None:
        self._connection.url = url

    def close(self) -> None:
        self._connection.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def topology(self, at: Moment | None = None) -> shapes.Topology:
        """The switches, links and hosts, with what is reserved now, or ``at`` a later time."""
        return self._call("GET", "/v1/topology", shapes.Topology, _timed({"at": at}))

    def routes(self, src: str, dst: str, rate: Rate | None = None, **fields: Any) -> shapes.Routes:
        """Look up the shortest route that fits, and the frontier. Nothing is reserved."""
        query = _timed({"src": src, "dst": dst, "rate": rate, **fields})
        return self._call("GET", "/v1/routes", shapes.Routes, query)

    def availability(self, src: str, dst: str, **fields: Any) -> shapes.Availability:
        """The frontier as it changes over time, with all its periods."""
        query = _timed({"src": src, "dst": dst, **fields})
        answer = self._call("GET", "/v1/availability", shapes.Availability, query)
        while answer["next"]:
            query |= {"start_at": answer["next"], "duration_s": None, "end_at": answer["end_at"]}
            page = self._call("GET", "/v1/availability", shapes.Availability, query)
            answer["periods"] += page["periods"]
            answer["next"] = page["next"]
        answer.pop("omitted", None)  # the pages together cover the span
        return answer

    def bottleneck(self) -> shapes.Bottleneck:
        """The rate that every pair of switches can have."""
        return self._call("GET", "/v1/bottleneck", shapes.Bottleneck)

    def flows(
        self, state: str | None = None, *, project: str | None = None, search: str | None = None
    ) -> list[shapes.Flow]:
        """Every flow, or those in one state, oldest first."""
        flows, query = (
            list[shapes.Flow](),
            {"state": state, "project": project, "search": search, "limit": PAGE},
        )
        while True:
            page = self._call("GET", "/v1/flows", shapes.Flows, query)
            flows += page["flows"]
            if page["next"] is None:
                return flows
            query["after"] = page["next"]

    def flow(self, flow_id: str) -> shapes.Flow:
        """One flow, with its route, state and counters."""
        return self._call("GET", _flow(flow_id), shapes.Flow)

    def request_flow(
        self, src: str, dst: str, rate: Rate, *, dry_run: bool = False, **fields: Any
    ) -> shapes.Flow:
        """Reserve a rate. It returns once the switches have confirmed the flow."""
        body = _request({"src": src, "dst": dst, "rate": rate, **fields})
        return self._call("POST", "/v1/flows", shapes.Flow, _dry(dry_run), body)

    def request_flows(
        self, requests: Iterable[Mapping[str, Any]], *, atomic: bool = False, dry_run: bool = False
    ) -> list[shapes.Flow | shapes.Problem]:
        """Request a batch. A result that has a ``code`` is a refusal, and is not raised."""
        body = {"flows": list(map(_request, requests)), "atomic": atomic}
        return self._call("POST", "/v1/flows/batch", shapes.Results, _dry(dry_run), body)["results"]

    def change_flow(
        self, flow_id: str, *, if_revision: int | None = None, dry_run: bool = False, **fields: Any
    ) -> shapes.Flow:
        """Change some fields. None puts one back to its default."""
        path, headers = _flow(flow_id), _precondition(if_revision)
        return self._call("PATCH", path, shapes.Flow, _dry(dry_run), _timed(fields), headers)

    def remove_flow(self, flow_id: str, *, if_revision: int | None = None) -> None:
        """Remove a flow, and free its bandwidth."""
        self._call("DELETE", _flow(flow_id), None, headers=_precondition(if_revision))

    def check_flow(self, flow_id: str) -> shapes.Check:
        """Probe an active flow hop by hop."""
        return self._call("POST", f"{_flow(flow_id)}/check", shapes.Check)

    def optimize(
        self, *, time_limit_s: float | None = None, dry_run: bool = False, expect: str | None = None
    ) -> shapes.Optimized:
        """Rearrange all flows, to place those that wait and to shorten paths."""
        query = {"time_limit_s": time_limit_s, "expect": expect, **_dry(dry_run)}
        return self._call("POST", "/v1/optimize", shapes.Optimized, query)

    def traffic(self, limit: int | None = None) -> shapes.Traffic:
        """The host pairs with the heaviest best-effort traffic."""
        return self._call("GET", "/v1/traffic", shapes.Traffic, {"limit": limit})

    def set_capacity(
        self, switch: str, port: int, capacity: Rate, direction: Direction | None = None
    ) -> shapes.Capacity:
        """Override a port's capacity."""
        body = {"capacity": capacity} | ({"direction": direction} if direction else {})
        return self._call("PUT", f"{_port(switch, port)}/capacity", shapes.Capacity, body=body)

    def remove_capacity(self, switch: str, port: int, direction: Direction | None = None) -> None:
        """Go back to the discovered capacity."""
        self._call("DELETE", f"{_port(switch, port)}/capacity", None, {"direction": direction})

    def vlans(self) -> shapes.VlanList:
        """The ports that have VLANs of their own."""
        return self._call("GET", "/v1/vlans", shapes.VlanList)

    def set_vlans(
        self,
        switch: str,
        port: int,
        access: int | None = None,
        trunk: str | None = None,
        native: int | None = None,
    ) -> shapes.PortVlans:
        """Make a host port an access port, or a trunk of VLANs such as ``10,20-29``."""
        body = {"access": access, "trunk": trunk, "native": native}
        return self._call("PUT", f"{_port(switch, port)}/vlans", shapes.PortVlans, body=body)

    def remove_vlans(self, switch: str, port: int) -> None:
        """Go back to the VLANs in Open vSwitch's database, or else to all."""
        self._call("DELETE", f"{_port(switch, port)}/vlans", None)

    def forget_link(self, switch: str, port: int) -> None:
        """Forget a link that is down, or measure one that is up afresh."""
        self._call("DELETE", f"{_port(switch, port)}/link", None)

    def drain(
        self,
        switch: str,
        port: int | None = None,
        *,
        dry_run: bool = False,
        expect: str | None = None,
        **fields: Any,
    ) -> shapes.Drain:
        """Move the flows off a switch, or off the link on its port. The ``fields`` ``start_at``,
        ``end_at``, ``duration_s``, ``earliest`` and ``also`` book a maintenance window."""
        path, body = f"{_part(switch, port)}/drain", _timed(fields) or None
        return self._call("PUT", path, shapes.Drain, _dry(dry_run) | {"expect": expect}, body)

    def undrain(self, switch: str, port: int | None = None) -> None:
        """Put a drained switch or link back in service, and cancel its maintenance windows."""
        self._call("DELETE", f"{_part(switch, port)}/drain", None)

    def maintenance(self) -> shapes.MaintenanceWindows:
        """The maintenance windows that have not ended."""
        return self._call("GET", "/v1/maintenance", shapes.MaintenanceWindows)

    def cancel_maintenance(self, window_id: str) -> None:
        """Cancel a maintenance window, or end it early."""
        self._call("DELETE", f"/v1/maintenance/{_segment(window_id)}", None)

    def name_host(self, address: str, name: str) -> shapes.HostName:
        """Let a name stand for a host's address."""
        path = f"/v1/hosts/{_segment(address)}/name"
        return self._call("PUT", path, shapes.HostName, body={"name": name})

    def unname_host(self, address: str) -> None:
        """Take a host's name away."""
        self._call("DELETE", f"/v1/hosts/{_segment(address)}/name", None)

    def whoami(self) -> project_shapes.Whoami:
        """What the token is for. A project also learns its limits, and what it uses."""
        return self._call("GET", "/v1/whoami", project_shapes.Whoami)

    def projects(self) -> list[project_shapes.Project]:
        """Every project, by name."""
        return self._call("GET", "/v1/projects", project_shapes.Projects)["projects"]

    def project(self, name: str) -> project_shapes.Project:
        """One project, with its limits and what it uses."""
        return self._call("GET", _project(name), project_shapes.Project)

    def add_project(self, name: str, **fields: Any) -> project_shapes.ProjectWithToken:
        """Make a project, with ``max_rate``, ``max_priority`` and ``hosts`` as its limits."""
        body = {"name": name, **fields}
        return self._call("POST", "/v1/projects", project_shapes.ProjectWithToken, body=body)

    def change_project(self, name: str, **fields: Any) -> project_shapes.Project:
        """Change some limits. None lifts ``max_rate`` or ``hosts``."""
        return self._call("PATCH", _project(name), project_shapes.Project, body=fields)

    def remove_project(self, name: str, *, with_flows: bool = False) -> None:
        """Remove a project. One that has flows is refused, unless they are to go too."""
        self._call("DELETE", _project(name), None, {"with_flows": with_flows})

    def replace_token(self, name: str) -> project_shapes.ProjectWithToken:
        """Give a project a new token. The old one stops working at once."""
        return self._call("POST", f"{_project(name)}/token", project_shapes.ProjectWithToken)

    def revoke_token(self, name: str) -> None:
        """Leave a project without a token. Its flows stay."""
        self._call("DELETE", f"{_project(name)}/token", None)

    def events(
        self, recent: int = 0, follow: bool = True, last_event_id: int | None = None
    ) -> Iterator[dict[str, Any]]:
        """Yield past events and then, with ``follow``, new ones for as long as it leads."""
        headers = {} if last_event_id is None else {"Last-Event-ID": str(last_event_id)}
        return self._connection.events("/v1/events", {"recent": recent, "follow": follow}, headers)

    def history(
        self,
        flow: str | None = None,
        *,
        since: Moment | None = None,
        until: Moment | None = None,
        type: str | None = None,
        order: Literal["oldest", "newest"] = "oldest",
        limit: int | None = None,
    ) -> list[history_shapes.Event]:
        """The stored events: all that match, or the first ``limit`` in this order."""
        query = _timed({"flow": flow, "since": since, "until": until, "type": type, "order": order})
        events = list[history_shapes.Event]()
        while True:
            query["limit"] = PAGE if limit is None else min(limit - len(events), PAGE)
            page = self._call("GET", "/v1/history", history_shapes.History, query)
            events += page["events"]
            if page["next"] is None or len(events) == limit:
                return events
            query["after"] = page["next"]

    def health(self) -> shapes.Health:
        """Whether the controller runs, and whether it leads."""
        return self._call("GET", "/healthz", shapes.Health)

    def readiness(self) -> shapes.Health:
        """The same, but it raises ``not_ready`` while the controller cannot do its job."""
        return self._call("GET", "/readyz", shapes.Health)

    def metrics(self) -> str:
        """Prometheus's text."""
        return self._connection.text("/metrics")


def _timed(fields: Mapping[str, Any]) -> dict[str, Any]:
    return with_times_as_text(fields, time.time())


def _request(fields: Mapping[str, Any]) -> dict[str, Any]:
    """A match's fields may stand beside the others, under ``match``, or both."""
    nested = with_match_nested(_timed(fields))
    if isinstance(match := fields.get("match"), Mapping):
        nested["match"] = {**match, **nested["match"]}
    return nested


def _dry(dry_run: bool) -> dict[str, bool]:
    return {"dry_run": True} if dry_run else {}


def _precondition(revision: int | None) -> dict[str, str]:
    return {} if revision is None else {"If-Match": f'"{revision}"'}


def _flow(flow_id: str) -> str:
    if flow_id in ("", ".", "..", "batch"):  # their URLs lead elsewhere
        raise ApiError("unknown_flow", f"No flow can have the id {flow_id!r}.")
    return f"/v1/flows/{_segment(flow_id)}"


def _project(name: str) -> str:
    if name in ("", ".", "..") or "/" in name:  # their URLs lead elsewhere
        raise ApiError("unknown_project", f"No project can be called {name!r}.")
    return f"/v1/projects/{_segment(name)}"


def _part(switch: str, port: int | None) -> str:
    return f"/v1/switches/{_segment(switch)}" if port is None else _port(switch, port)


def _port(switch: str, port: int) -> str:
    return f"/v1/ports/{_segment(switch)}/{_segment(port)}"


def _segment(name: object) -> str:
    if name in ("", ".", ".."):
        raise ApiError("unknown_endpoint", f"A URL cannot hold {name!r}: give an address or dpid.")
    return quote(str(name), safe="", errors="surrogateescape")
