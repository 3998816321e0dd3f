"""The calls that show and set the VLANs of host ports."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from controller.api import route_views, shapes
from controller.api.access import Access
from controller.api.call import Call
from controller.api.network import PortPath, find_port, switch_even_if_gone
from controller.discovery.vlans import Source
from controller.model.elements import Port
from controller.model.request import Model
from controller.model.vlans import UNTAGGED, PortVlans, format_vlans, parse_vlans
from controller.runtime import vlans
from controller.runtime.service import Service

Vlan = Annotated[int, Field(ge=1, le=4094, strict=True)]
VlanList = Annotated[
    str, Field(max_length=20_000), AfterValidator(lambda text: format_vlans(parse_vlans(text)))
]


class Membership(Model):
    access: Vlan | None = Field(None, description="The port's one VLAN, without tags.")
    trunk: VlanList | None = Field(
        None,
        description="The VLANs that it carries with tags. 0 lets untagged frames pass too.",
        examples=["10,20-29"],
    )
    native: Vlan | None = Field(None, description="A VLAN that a trunk carries without tags.")

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if (self.access is None) == (self.trunk is None):
            raise ValueError("give either access or trunk")
        if self.native and (self.trunk is None or UNTAGGED in parse_vlans(self.trunk)):
            raise ValueError("native is for a trunk whose VLANs do not include 0")
        return self

    @property
    def vlans(self) -> PortVlans:
        if self.access:
            return PortVlans.of("access", self.access)
        trunks = parse_vlans(self.trunk or "")
        return PortVlans.of("native-untagged" if self.native else "trunk", self.native or 0, trunks)


def _view(port: Port, own: PortVlans, source: Source) -> shapes.PortVlans:
    return {
        **route_views.port(port),
        "mode": own.mode,
        "native": own.native,
        "vlans": format_vlans(own.carried),
        "source": source,
    }


def list_vlans(service: Service) -> shapes.VlanList:
    """The ports that have VLANs of their own. Every other port carries all VLANs."""
    known = service.leadership().engine.network_stage.discovery.vlans
    return {"ports": [_view(*each) for each in known.listed()]}


def set_vlans(service: Service, path: PortPath, body: Membership) -> shapes.PortVlans:
    """Make a host port an access port or a trunk, whatever Open vSwitch's database says."""
    leadership = service.leadership()
    vlans.set_vlans(leadership, port := find_port(leadership.reports, path), body.vlans)
    return _view(port, body.vlans, "set")


def remove_vlans(service: Service, path: PortPath) -> None:
    """Go back to the VLANs in Open vSwitch's database, or else to all."""
    leadership = service.leadership()
    vlans.set_vlans(
        leadership, Port(switch_even_if_gone(leadership.reports, path), path.port), None
    )


_VLANS = "/v1/ports/{dpid}/{port}/vlans"
CALLS = [
    Call("GET", "/v1/vlans", list_vlans, shapes.VlanList, access=Access.ADMIN),
    Call("PUT", _VLANS, set_vlans, shapes.PortVlans, refusals=(404, 409), access=Access.ADMIN),
    Call("DELETE", _VLANS, remove_vlans, statuses=(204,), refusals=(404, 409), access=Access.ADMIN),
]
