"""Match fields, between our values and OpenFlow's bytes.

Numbers and MACs differ from flow to flow, so they are converted here. The framework does the rest.
"""

import functools
import ipaddress
from typing import Any

from controller.openflow.framework import load, ofp

Field = tuple[str, Any]

_IP_FIELDS = frozenset({"ipv4_src", "ipv4_dst", "ipv6_src", "ipv6_dst"})
_TYPES = load("lib.type_desc")
_PLAIN = [
    each
    for each in ofp.oxm_types
    if isinstance(each.num, int)
    and each.num >> 7 == ofp.OFPXMC_OPENFLOW_BASIC
    and (each.type is _TYPES.MacAddr or isinstance(each.type, _TYPES.IntDescr))
]
_HEADERS: dict[str, bytes] = {
    x.name: (x.num << 9 | x.type.size).to_bytes(4) for x in _PLAIN
}  # without a mask
_NAMES = {header: name for name, header in _HEADERS.items()}
_MACS = frozenset(x.name for x in _PLAIN if x.type is _TYPES.MacAddr)


@functools.lru_cache(maxsize=16384)
def write(field: Field) -> bytes:
    """Sorting the results orders fields by number, so each follows its prerequisites."""
    name, value = field
    if name in _HEADERS and not isinstance(value, tuple):
        header = _HEADERS[name]
        if name in _MACS:
            return header + bytes.fromhex(value.replace(":", ""))
        return header + int.to_bytes(value, header[-1])
    if name in _IP_FIELDS and isinstance(value, str):
        prefix = ipaddress.ip_network(value)
        value = str(prefix.network_address)
        if prefix.num_addresses > 1:
            value = (value, str(prefix.netmask))
    data = bytearray()
    ofp.oxm_serialize(*ofp.oxm_from_user(name, value), data, 0)
    return bytes(data)


def read(data: bytes) -> Field:
    if name := _NAMES.get(data[:4]):
        return name, data[4:].hex(":") if name in _MACS else int.from_bytes(data[4:])
    name, value = ofp.oxm_to_user(*ofp.oxm_parse(data, 0)[:3])
    return name, value


@functools.lru_cache(maxsize=16384)
def read_in_match(data: bytes) -> Field:
    """A field of a match, in which an IP address stands for a prefix."""
    name, value = field = read(data)
    if name not in _IP_FIELDS:
        return field
    address, mask = value if isinstance(value, tuple) else (value, None)
    ip = ipaddress.ip_address(address)
    length = int(ipaddress.ip_address(mask)).bit_count() if mask else ip.max_prefixlen
    prefix = ipaddress.ip_network((ip, length), strict=False)
    is_prefix = mask is None or prefix.netmask == ipaddress.ip_address(mask)
    return (name, str(prefix)) if is_prefix else field
