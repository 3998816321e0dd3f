"""The calls that drain switches and links, at once or in a maintenance window."""

from typing import Self

from pydantic import Field, StrictBool, model_validator

from controller.api import shapes
from controller.api.access import Access
from controller.api.call import Call
from controller.api.flows import Previewed
from controller.api.network import PortPath, SwitchPath, find_port, switch_even_if_gone
from controller.engine.reports import Reports
from controller.model.elements import Port, format_dpid
from controller.model.maintenance import Maintenance, in_order
from controller.model.names import find_parts, find_switch
from controller.model.problems import Problem
from controller.model.request import Model, Moment, Name, Names, Positive
from controller.model.timeline import NEVER
from controller.runtime import maintenance, operations, previews
from controller.runtime.service import Service
from topology.times import format_moment


class DrainRequest(Model):
    """With any of the times, the drain is a maintenance window."""

    start_at: Moment | None = Field(None, description="From this time, and not from now.")
    end_at: Moment | None = Field(
        None, description="Until this time, and not until it is undrained."
    )
    duration_s: Positive | None = Field(None, description="For this long.")
    earliest: StrictBool = Field(
        False,
        description="Take the first window of `duration_s`, from `start_at` on, in which "
        "every flow keeps its rate and its backup.",
    )
    also: Names = Field((), description="Other switches (s3) or links (s3:2, s3-s4) in the window.")

    @property
    def times(self) -> maintenance.Times:
        return maintenance.Times(self.start_at, self.end_at, self.duration_s, self.earliest)

    @model_validator(mode="after")
    def _times_agree(self) -> Self:
        if self.end_at is not None and self.duration_s:
            raise ValueError("give end_at or duration_s, not both")
        if self.earliest and not self.duration_s:
            raise ValueError("earliest needs duration_s, the length of the window")
        if self.end_at is not None and self.start_at is not None and self.end_at <= self.start_at:
            raise ValueError("end_at must be after start_at")
        return self


class WindowPath(Model):
    window_id: Name


def drain(service: Service, path: SwitchPath, query: Previewed, body: DrainRequest) -> shapes.Drain:
    """Drain a switch, or the link on a port, for maintenance.

    The answer comes once the flows that can move have moved, or for a later window, once their
    detours are reserved. The same window twice is one window.
    """
    leadership = service.leadership()
    reports = leadership.reports
    part = _find(reports, path)
    is_window = body.times != maintenance.Times()
    if query.expect and not is_window:
        raise Problem("invalid_request", "expect needs a window: give a start or an end.")
    if not is_window and not query.dry_run:
        if body.also:
            raise Problem("invalid_request", "also needs a window. Or drain each part in turn.")
        moved, stuck = operations.set_drained(leadership, part, True)
        return {"moved": moved, "stuck": stuck}
    parts = frozenset([part, *(x for name in body.also for x in _find_named(reports, name))])
    window, impact = maintenance.book(
        leadership, parts, body.times, dry_run=query.dry_run, expected=query.expect
    )
    answer = shapes.Drain(moved=impact.moved, stuck=impact.stuck, unprotected=impact.unprotected)
    outcome = previews.fingerprint_of_impact(impact)
    return {**answer, "window": _shown(window), "outcome": outcome} if is_window else answer


def _find(reports: Reports, path: SwitchPath) -> int | Port:
    if isinstance(path, PortPath):
        return find_port(reports, path)
    return find_switch(reports.network, path.dpid)


def _find_named(reports: Reports, name: str) -> set[int | Port]:
    if not (parts := find_parts(reports.network, name)):
        raise Problem("unknown_endpoint", f"There is no link {name}. See /v1/topology.")
    for port in (part for part in parts if isinstance(part, Port)):
        find_port(reports, PortPath.model_construct(dpid=format_dpid(port.dpid), port=port.port))
    return parts


def undrain(service: Service, path: SwitchPath) -> None:
    """Put a drained switch or link back in service, and cancel all its maintenance windows."""
    leadership = service.leadership()
    network, dpid = leadership.reports.network, switch_even_if_gone(leadership.reports, path)
    part = Port(dpid, path.port) if isinstance(path, PortPath) else dpid
    windows = [each.id for each in network.calendar.windows.values() if part in each.parts]
    if windows:
        maintenance.cancel(leadership, windows)
    if part in network.drained or not windows:
        operations.set_drained(leadership, part, False)


def list_windows(service: Service) -> shapes.MaintenanceWindows:
    """The maintenance windows that have not ended."""
    calendar = service.leadership().reports.network.calendar
    return {"windows": list(map(_shown, calendar.windows.values()))}


def cancel_window(service: Service, path: WindowPath) -> None:
    """Cancel a maintenance window, or end it early."""
    leadership = service.leadership()
    if path.window_id not in leadership.reports.network.calendar.windows:
        detail = f"No maintenance window has the id {path.window_id}. See /v1/maintenance."
        raise Problem("not_found", detail)
    maintenance.cancel(leadership, [path.window_id])


def _shown(window: Maintenance) -> shapes.MaintenanceWindow:
    ends = (x if isinstance(x, Port) else (x, None) for x in in_order(window.parts))
    return {
        "id": window.id,
        "name": window.name,
        "parts": [{"dpid": format_dpid(dpid), "port": port} for dpid, port in ends],
        "start_at": format_moment(window.start),
        "end_at": None if window.end == NEVER else format_moment(window.end),
        "state": "active" if window.has_started else "scheduled",
    }


_ALL, _UNKNOWN, _ADMIN = "/v1/maintenance", (404, 409), Access.ADMIN
CALLS = [
    Call("GET", _ALL, list_windows, shapes.MaintenanceWindows, access=Access.PROJECTS),
    Call("DELETE", _ALL + "/{window_id}", cancel_window, None, (204,), (404,), access=_ADMIN),
]
for _url, _path in (
    ("/v1/switches/{dpid}/drain", SwitchPath),
    ("/v1/ports/{dpid}/{port}/drain", PortPath),
):
    CALLS += [
        Call(
            "PUT",
            _url,
            drain,
            shapes.Drain,
            (200,),
            (*_UNKNOWN, 412),
            _path,
            needs_body=False,
            access=_ADMIN,
        ),
        Call("DELETE", _url, undrain, None, (204,), _UNKNOWN, _path, access=_ADMIN),
    ]
