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
_NICIRA = {
    "reg7": (7, 4),
    "ip_frag": (26, 1),
    "ct_state": (105, 4),
    "ct_zone": (106, 2),
    "ct_mark": (107, 4),
    "ct_nw_proto": (119, 1),
    "ct_tp_src": (124, 2),
    "ct_tp_dst": (125, 2),
}
"""Open vSwitch's own fields, each with its number and size: see ``ovs-fields(7)``."""
_NICIRA_NAMES = {1 << 7 | number: name for name, (number, _) in _NICIRA.items()}
_MACS = frozenset(x.name for x in _PLAIN if x.type is _TYPES.MacAddr)


def nicira_header(name: str, *, is_masked: bool = False) -> int:
    number, size = _NICIRA[name]
    return 1 << 16 | number << 9 | is_masked << 8 | size << is_masked


@functools.lru_cache(maxsize=16384)
def write(field: Field) -> bytes:
    """Sorting the results orders fields by number, so each follows its prerequisites."""
    name, value = field
    if name in _HEADERS and not isinstance(value, tuple):
        header = _HEADERS[name]
        if name in _MACS:
            return header + bytes.fromhex(value.replace(":", ""))
        return header + int.to_bytes(value, header[-1])
    if name in _NICIRA:
        parts = value if isinstance(value, tuple) else (value,)
        data = b"".join(int.to_bytes(each, _NICIRA[name][1]) for each in parts)
        return nicira_header(name, is_masked=len(parts) > 1).to_bytes(4) + data
    if name in _IP_FIELDS and isinstance(value, str):
        prefix = ipaddress.ip_network(value)
        value = str(prefix.network_address)
        if prefix.num_addresses > 1:
            value = (value, str(prefix.netmask))
    buffer = bytearray()
    ofp.oxm_serialize(*ofp.oxm_from_user(name, value), buffer, 0)
    return bytes(buffer)


def read(data: bytes) -> Field:
    if name := _NAMES.get(data[:4]):
        return name, data[4:].hex(":") if name in _MACS else int.from_bytes(data[4:])
    if name := _NICIRA_NAMES.get(int.from_bytes(data[:3]) >> 1):
        size = _NICIRA[name][1]
        number, mask = int.from_bytes(data[4 : 4 + size]), data[4 + size :]
        return name, (number, int.from_bytes(mask)) if mask else number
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
