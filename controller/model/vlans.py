"""Which VLANs a host port carries, and how it tags them, in Open vSwitch's terms.

Between switches, each frame bears the tag of its VLAN. VLAN 0 is that of frames without a tag.
"""

import itertools
import re
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

UNTAGGED = 0
EVERY_VLAN = frozenset(range(4096))
Mode = Literal["access", "trunk", "native-tagged", "native-untagged"]
_RANGE = re.compile(r" *([0-9]{1,4})(?:-([0-9]{1,4}))? *")


class PortVlans(NamedTuple):
    mode: Mode
    native: int  # the VLAN of the frames that come in without a tag
    carried: frozenset[int]

    @classmethod
    def of(cls, mode: Mode, tag: int = UNTAGGED, trunks: Iterable[int] = ()) -> "PortVlans":
        """From the columns of a Port in ``ovs-vswitchd.conf.db(5)``. No trunks means all."""
        if mode == "access":
            return cls(mode, tag, frozenset([tag]))
        carried = frozenset(trunks) or EVERY_VLAN
        if mode == "trunk":
            return cls(mode, UNTAGGED, carried)
        return cls(mode, tag, carried - {UNTAGGED} | {tag})

    def vlan_of(self, tag: int) -> int | None:
        """The VLAN that a frame with this tag, or none, is in. None if the port lacks it."""
        vlan = tag or self.native
        return vlan if vlan in self.carried else None

    def tag_of(self, vlan: int) -> int | None:
        """The tag with which a frame of this VLAN leaves. None if it must not."""
        if vlan not in self.carried:
            return None
        return UNTAGGED if vlan == self.native and self.mode != "native-tagged" else vlan

    def __str__(self) -> str:
        if self.mode == "access":
            return f"an access port of VLAN {self.native}"
        vlans = "every VLAN" if self.carried == EVERY_VLAN else f"VLAN {format_vlans(self.carried)}"
        return f"a trunk of {vlans}" + (f", with {self.native} native" if self.native else "")


UNRESTRICTED = PortVlans.of("trunk")
"""A port for which nothing is configured."""
BridgeVlans = Mapping[int | str, PortVlans]
"""What OVSDB sets for a bridge's ports: by number, or by name while a port has no number there."""


def parse_vlans(text: str) -> frozenset[int]:
    """From a list such as ``10,20-29``."""
    vlans: set[int] = set()
    for part in dict.fromkeys(text.split(",")):
        found = _RANGE.fullmatch(part)
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (1, 0)
        if not first <= last < len(EVERY_VLAN):
            raise ValueError(
                f"{part[:20]!r} is no VLAN from 0 to 4095, nor a range of them: write 10,20-29"
            )
        vlans.update(range(first, last + 1))
    return frozenset(vlans)


def format_vlans(vlans: Iterable[int]) -> str:
    return ",".join(str(x[0]) if len(x) == 1 else f"{x[0]}-{x[-1]}" for x in runs(vlans))


def runs(vlans: Iterable[int]) -> list[range]:
    """The VLANs as ranges of consecutive numbers."""
    groups = itertools.groupby(enumerate(sorted(vlans)), lambda each: each[1] - each[0])
    return [range(run[0][1], run[-1][1] + 1) for run in (list(group) for _, group in groups)]


def host_key(mac: str, vlan: int | None) -> str:
    """What a host is listed under: its MAC, behind its VLAN if it stands for just that one."""
    return mac if vlan is None else f"{vlan}/{mac}"


def parse_host_key(key: str) -> tuple[str, int | None]:
    vlan, _, mac = key.rpartition("/")
    return mac, int(vlan) if vlan else None


def name_host(key: str) -> str:
    mac, vlan = parse_host_key(key)
    return mac if vlan is None else f"{mac} of VLAN {vlan}"
