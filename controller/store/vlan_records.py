"""The record of the VLANs that a user has set for a port. Its key names the port."""

import re
from typing import Annotated

from pydantic import ConfigDict, Field, TypeAdapter, with_config
from pydantic_core import to_json
from typing_extensions import TypedDict

from controller.model.elements import Port, format_dpid
from controller.model.vlans import EVERY_VLAN, Mode, PortVlans, format_vlans, parse_vlans

_PORT = re.compile(r"([0-9a-f]{16})/([1-9][0-9]{0,9})")


@with_config(ConfigDict(extra="forbid"))
class _VlansRecord(TypedDict):
    mode: Mode
    native: Annotated[int, Field(ge=0, lt=len(EVERY_VLAN), strict=True)]
    vlans: str  # such as 10,20-29


_VLANS = TypeAdapter(_VlansRecord)


def vlans_record(port: Port, vlans: PortVlans | None) -> tuple[str, str | None]:
    key = f"vlans/{format_dpid(port.dpid)}/{port.port}"
    if vlans is None:
        return key, None
    record = _VlansRecord(mode=vlans.mode, native=vlans.native, vlans=format_vlans(vlans.carried))
    return key, to_json(record).decode()


def read_vlans(name: str, text: str) -> tuple[Port, PortVlans]:
    """``name`` is the key without its kind. Raises ValueError if either is damaged."""
    record = _VLANS.validate_json(text)
    if not (port := _PORT.fullmatch(name)):
        raise ValueError("its key must end in a dpid of 16 digits and a port")
    vlans = PortVlans(record["mode"], record["native"], parse_vlans(record["vlans"]))
    if vlans != PortVlans.of(*vlans):
        raise ValueError(f"its native VLAN and its vlans do not suit the mode {vlans.mode}")
    return Port(int(port[1], 16), int(port[2])), vlans
