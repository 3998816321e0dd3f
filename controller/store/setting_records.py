"""The records of what users have set: capacities, drains and hosts' names."""

from typing import Annotated

from pydantic import (
    ConfigDict,
    Field,
    TypeAdapter,
    with_config,
)
from pydantic_core import to_json
from typing_extensions import TypedDict

from controller.model.elements import Port, format_dpid
from controller.model.host_names import HostNames
from controller.model.names import host_address
from controller.model.overrides import Overridden, PortDirection, overridden

_NO_UNKNOWN_FIELDS = ConfigDict(extra="forbid", allow_inf_nan=False)


@with_config(_NO_UNKNOWN_FIELDS)
class _CapacityRecord(TypedDict):
    capacity: Annotated[int, Field(gt=0)]


@with_config(_NO_UNKNOWN_FIELDS)
class _DrainRecord(TypedDict):
    """It has no fields: its key names what is drained."""


@with_config(_NO_UNKNOWN_FIELDS)
class _NameRecord(TypedDict):
    name: Annotated[str, Field(min_length=1)]


_CAPACITY = TypeAdapter(_CapacityRecord)
_DRAIN = TypeAdapter(_DrainRecord)
_NAME = TypeAdapter(_NameRecord)


def capacity_record(
    port: Port, capacity: int | None, direction: PortDirection | None = None
) -> tuple[str, str | None]:
    value = to_json(_CapacityRecord(capacity=capacity)).decode() if capacity else None
    return f"capacity/{_name(port)}" + (f"/{direction}" if direction else ""), value


def drain_record(target: int | Port, drained: bool) -> tuple[str, str | None]:
    return f"drain/{_name(target)}", "{}" if drained else None


def name_record(address: str, name: str | None) -> tuple[str, str | None]:
    return f"name/{address}", to_json(_NameRecord(name=name)).decode() if name else None


def _name(target: int | Port) -> str:
    if isinstance(target, Port):
        return f"{format_dpid(target.dpid)}/{target.port}"
    return format_dpid(target)


def read_capacity(name: str, text: str) -> tuple[Overridden, int]:
    return _overridden(name), _CAPACITY.validate_json(text)["capacity"]


def read_drain(name: str, text: str) -> int | Port:
    _DRAIN.validate_json(text)
    return _port(name) if "/" in name else int(name, 16)


def read_name(names: HostNames, address: str, text: str) -> None:
    name = _NAME.validate_json(text)["name"]
    if (usual := host_address(address)) != address:
        raise ValueError(f"its key must end in {usual or 'an IP or MAC address'}")
    if name in names.addresses:
        raise ValueError(f"{names.addresses[name]} has the same name")
    names.set(address, name)


def _port(name: str) -> Port:
    dpid, _, port = name.partition("/")
    return Port(int(dpid, 16), int(port))


def _overridden(name: str) -> Overridden:
    port, _, direction = name.rpartition("/")
    return overridden(_port(port), direction) if direction in ("in", "out") else _port(name)
