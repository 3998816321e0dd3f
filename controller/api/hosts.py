"""The calls that name hosts."""

from typing import Annotated

from pydantic import AfterValidator, Field

from controller.api import shapes
from controller.api.access import Access
from controller.api.call import Call
from controller.model.names import address_of, host_address, parse_dpid
from controller.model.request import Model, Name
from controller.runtime import naming
from controller.runtime.service import Service


def _unmistakable(name: str) -> str:
    if name != name.strip() or not name.isprintable():
        raise ValueError("it has a space at one end, or a character that does not show")
    if host_address(name) or parse_dpid(name) is not None:
        raise ValueError(f"{name} would be read as an address or a dpid: choose another, like h1")
    return name


class HostPath(Model):
    address: Name = Field(description="A host's IP or MAC address, or the name that it has now.")


class Naming(Model):
    name: Annotated[Name, AfterValidator(_unmistakable)] = Field(examples=["h1"])


def name_host(service: Service, path: HostPath, body: Naming) -> shapes.HostName:
    """Name a host. The name then stands for this address wherever an endpoint is given.

    The host need not have been seen yet. Flows keep the address that a name stood for.
    """
    leadership = service.leadership()
    address = address_of(leadership.reports.network, path.address)
    naming.name_host(leadership, address, body.name, service.settings.max_hosts)
    return {"address": address, "name": body.name}


def unname_host(service: Service, path: HostPath) -> None:
    """Take a host's name away."""
    leadership = service.leadership()
    naming.unname_host(leadership, address_of(leadership.reports.network, path.address))


_NAME = "/v1/hosts/{address}/name"
CALLS = [
    Call("PUT", _NAME, name_host, shapes.HostName, refusals=(404, 409), access=Access.ADMIN),
    Call("DELETE", _NAME, unname_host, statuses=(204,), refusals=(404,), access=Access.ADMIN),
]
