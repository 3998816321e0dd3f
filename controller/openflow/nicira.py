"""The actions that floods need and OpenFlow 1.3 lacks, as Open vSwitch's Nicira extensions.

``ovs-actions(7)`` describes them. A switch lists them in the very bytes that it was sent.
"""

import struct

from controller.openflow.framework import ofp
from controller.rules.items import Action
from controller.rules.replication import MULTICAST, UNICAST

_NICIRA = 0x2320
_LOAD, _RESUBMIT_TABLE, _OUTPUT_TRUNC, _CLONE = 7, 14, 39, 42
_FIELDS = {"in_port": 0x0002, "eth_dst": 0x0206, "eth_src": 0x0406}  # their NXM headers
_GROUP_BIT = 40
_SAME_PORT = 0xFFF8


def _action(subtype: int, body: bytes) -> bytes:
    return struct.pack("!HHIH", ofp.OFPAT_EXPERIMENTER, 10 + len(body), _NICIRA, subtype) + body


def _load(field: str, lowest_bit: int, bits: int, value: int) -> bytes:
    return _action(_LOAD, struct.pack("!HIQ", lowest_bit << 6 | bits - 1, _FIELDS[field], value))


def _clone(*actions: bytes) -> bytes:
    return _action(_CLONE, bytes(6) + b"".join(actions))


def _clone_to(table: int) -> bytes:
    """Open vSwitch really copies the frame only if the clone has an action that it cannot undo, and
    it does not look into the table for the meter. A truncating output is such an action. This one
    sends nothing, since it goes to what the copy has been told is its ingress port."""
    return _clone(
        _action(_RESUBMIT_TABLE, struct.pack("!HB3x", _SAME_PORT, table)),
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
