"""The actions that floods and fragments need and OpenFlow 1.3 lacks, as Nicira extensions.

``ovs-actions(7)`` describes them. A switch lists them in the very bytes that it was sent.
"""

import struct

from controller.openflow.fields import nicira_header
from controller.openflow.framework import ofp
from controller.rules import fragments
from controller.rules.items import Action
from controller.rules.layout import FLOWS
from controller.rules.replication import MULTICAST, UNICAST

_NICIRA = 0x2320
_MOVE, _LOAD, _RESUBMIT_TABLE, _LEARN, _CT, _OUTPUT_TRUNC, _CLONE = 6, 7, 14, 16, 35, 39, 42
_FIELDS = {"in_port": 0x0002, "eth_dst": 0x0206, "eth_src": 0x0406}  # their NXM headers
_FIELDS |= {x: nicira_header(x) for x in ("reg7", "ct_mark", "ct_tp_src", "ct_tp_dst")}
_GROUP_BIT = 40
_SAME_PORT = 0xFFF8


def _action(subtype: int, body: bytes) -> bytes:
    return struct.pack("!HHIH", ofp.OFPAT_EXPERIMENTER, 10 + len(body), _NICIRA, subtype) + body


def _load(field: str, lowest_bit: int, bits: int, value: int) -> bytes:
    return _action(_LOAD, struct.pack("!HIQ", lowest_bit << 6 | bits - 1, _FIELDS[field], value))


def _clone(*actions: bytes) -> bytes:
    return _action(_CLONE, bytes(6) + b"".join(actions))


def _resubmit(table: int) -> bytes:
    return _action(_RESUBMIT_TABLE, struct.pack("!HB3x", _SAME_PORT, table))


def _ct(zone: int, table: int, on_commit: bytes = b"") -> bytes:
    return _action(_CT, struct.pack("!H4xHB5x", bool(on_commit), zone, table) + on_commit)


def _move_to_mark(port: str, lowest_bit: int) -> bytes:
    body = struct.pack("!HHHII", 16, 0, lowest_bit, _FIELDS[port], _FIELDS["ct_mark"])
    return _action(_MOVE, body)


def _learn_bypass() -> bytes:
    """Add a rule that sets register 7 in frames with this one's two MACs."""
    head = struct.pack("!2xH12xB5x", fragments.BYPASS_SECONDS, fragments.BYPASS_TABLE)
    macs = (struct.pack("!HI2xI2x", 48, _FIELDS[x], _FIELDS[x]) for x in ("eth_src", "eth_dst"))
    loads_constant = 1 << 13 | 1 << 11
    load = struct.pack("!HII2x", loads_constant | 32, fragments.BYPASSED, _FIELDS["reg7"])
    return _action(_LEARN, head + b"".join(macs) + load)


def _clone_to(table: int) -> bytes:
    """Open vSwitch really copies the frame only if the clone has an action that it cannot undo, and
    it does not look into the table for the meter. A truncating output is such an action. This one
    sends nothing, since it goes to what the copy has been told is its ingress port."""
    return _clone(
        _resubmit(table),
        _load("in_port", 0, 16, 1),
        _action(_OUTPUT_TRUNC, struct.pack("!HI", 1, 2**16)),
    )


ENCODED: dict[Action, bytes] = {
    **{
        (field, masked): _load(field, _GROUP_BIT, 1, bit)
        for field in ("eth_src", "eth_dst")
        for bit, masked in enumerate((UNICAST, MULTICAST))
    },
    **{("clone", table): _clone_to(table) for table in range(ofp.OFPTT_MAX + 1)},
    **{("resubmit", table): _resubmit(table) for table in (FLOWS, fragments.BYPASS_TABLE)},
    **{("reg7", x): _load("reg7", 0, 32, x) for x in (fragments.TO_TRACK, fragments.BYPASSED)},
    **{("ct", zone): _ct(zone, FLOWS) for zone in fragments.ZONES},
    ("ct_copy", fragments.MARKED): _clone(_ct(fragments.MARKED, ofp.OFPTT_ALL)),
    ("ct_mark_ports", fragments.MARKED): _ct(
        fragments.MARKED, FLOWS, _move_to_mark("ct_tp_src", 16) + _move_to_mark("ct_tp_dst", 0)
    ),
    ("learn", fragments.BYPASS_TABLE): _learn_bypass(),
}
DECODED = {data: action for action, data in ENCODED.items()}

_SAMPLE = ENCODED["eth_src", UNICAST] + _clone()
TRIAL = (
    ofp.OFPT_PACKET_OUT,
    struct.pack(ofp.OFP_PACKET_OUT_PACK_STR, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, len(_SAMPLE))
    + _SAMPLE
    + bytes(60),
)
"""A packet-out to no port. A switch without these extensions answers it with an error."""
