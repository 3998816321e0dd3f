"""The calls that show the network, override capacities and forget links."""

from pydantic import Field

from controller.api import route_views, shapes, views
from controller.api.access import Access
from controller.api.call import Call
from controller.engine.reports import Reports
from controller.model.elements import Port
from controller.model.names import find_switch, parse_dpid
from controller.model.overrides import PortDirection
from controller.model.problems import Problem
from controller.model.request import Model, Moment, Name, Rate
from controller.model.timeline import BEGUN
from controller.runtime import operations
from controller.runtime.service import Service


class SwitchPath(Model):
    dpid: Name = Field(description="A switch's dpid or name.")


class PortPath(SwitchPath):
    port: int = Field(ge=1, lt=2**32)


class When(Model):
    at: Moment | None = Field(None, description="Show what is reserved at this later time.")


class OneDirection(Model):
    direction: PortDirection | None = Field(
        None, description="Only what comes `in` at the port, or only what goes `out` of it."
    )


class Override(OneDirection):
    capacity: Rate


def find_port(reports: Reports, path: PortPath) -> Port:
    network = reports.network
    port = Port(find_switch(network, path.dpid), path.port)
    if port.port not in (numbers := reports.port_numbers(port.dpid)):
        ports = ", ".join(map(str, numbers[:64])) or "none"
        detail = f"Switch {network.name(port.dpid)} has no port {port.port}. It has {ports}."
        raise Problem("unknown_port", detail)
    return port


def switch_even_if_gone(reports: Reports, path: SwitchPath) -> int:
    """What was set for a switch or its port can be undone by its dpid after it has gone."""
    try:
        return find_switch(reports.network, path.dpid)
    except Problem:
        if (dpid := parse_dpid(path.dpid)) is None:
            raise
        return dpid


def show_topology(service: Service, query: When) -> shapes.Topology:
    """The switches, the links (one for each direction) and the hosts."""
    leadership = service.leadership()
    reports, at = leadership.reports, BEGUN if query.at is None else query.at
    return views.topology(reports, at, leadership.loop.paced)


def override_capacity(service: Service, path: PortPath, body: Override) -> shapes.Capacity:
    """Override a port's capacity.

    Without a `direction` it holds both ways, unless the far port has its own.
    """
    leadership = service.leadership()
    port = find_port(leadership.reports, path)
    operations.set_capacity(leadership, port, body.capacity, body.direction)
    return {**route_views.port(port), "capacity_bps": body.capacity, "direction": body.direction}


def remove_override(service: Service, path: PortPath, query: OneDirection) -> None:
    """Go back to the discovered capacity."""
    leadership = service.leadership()
    port = Port(switch_even_if_gone(leadership.reports, path), path.port)
    operations.set_capacity(leadership, port, None, query.direction)


def forget_link(service: Service, path: PortPath) -> None:
    """Forget a link that is down, or measure one that is up afresh.

    A link that is up loses its shortfall, in both directions.
    """
    leadership = service.leadership()
    if not leadership.reports.has_link(port := find_port(leadership.reports, path)):
        name = leadership.reports.network.name_port(port)
        raise Problem("unknown_port", f"Port {name} has no link to another switch.")
    operations.forget_link(leadership, port)


_CAPACITY, _UNKNOWN = "/v1/ports/{dpid}/{port}/capacity", (404, 409)
CALLS = [
    Call("GET", "/v1/topology", show_topology, shapes.Topology, access=Access.PROJECTS),
    Call(
        "PUT", _CAPACITY, override_capacity, shapes.Capacity, refusals=_UNKNOWN, access=Access.ADMIN
    ),
    Call(
        "DELETE",
        _CAPACITY,
        remove_override,
        statuses=(204,),
        refusals=_UNKNOWN,
        access=Access.ADMIN,
    ),
    Call(
        "DELETE",
        "/v1/ports/{dpid}/{port}/link",
        forget_link,
        statuses=(204,),
        refusals=_UNKNOWN,
        access=Access.ADMIN,
    ),
]
