"""Rules, meters, groups and frames as OpenFlow 1.3 bytes.

The framework takes about 100 µs to serialise a flow-mod. So what differs from flow to flow is
packed here, and the framework serialises only parts that recur, once each.
"""

import functools
import struct
import zlib
from collections.abc import Sequence
from typing import Any

from controller.openflow import fields, nicira
from controller.openflow.framework import PROTOCOL, ofp, parser
from controller.rules.items import CONTROLLER, Action, Group, Item, Match, Meter, Rule
from controller.rules.layout import COOKIE, COOKIE_MASK, cookie_of

METER_FLAGS = ofp.OFPMF_KBPS | ofp.OFPMF_BURST | ofp.OFPMF_STATS
WHOLE_METADATA = 2**64 - 1
SLICE_BITS = 8
"""A cookie's low bits are a hash of the match, so a big table can be read a slice at a time."""

Message = tuple[int, bytes]
"""A message's type and its body, which is all but the header."""

_HEADER = struct.Struct(ofp.OFP_HEADER_PACK_STR)
_FLOW_MOD = struct.Struct(ofp.OFP_FLOW_MOD_PACK_STR0)
_METER_MOD = struct.Struct(ofp.OFP_METER_MOD_PACK_STR + ofp.OFP_METER_BAND_DROP_PACK_STR[1:])
_PACKET_OUT = struct.Struct(ofp.OFP_PACKET_OUT_PACK_STR)
_TYPE_AND_LENGTH = struct.Struct("!HH")
_METER_INSTRUCTION = struct.Struct(ofp.OFP_INSTRUCTION_METER_PACK_STR)
_ANYWHERE = (ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY)
_PORTS_PER_PACKET_OUT = 1024

BARRIER: Message = (ofp.OFPT_BARRIER_REQUEST, b"")


def frame(message: Message, xid: int) -> bytes:
    kind, body = message
    return _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body


def serialised(request: Any) -> Message:
    request.serialize()
    return request.msg_type, bytes(request.buf[_HEADER.size :])


def change(old: Item | None, new: Item | None) -> Message:
    """The message that replaces one item with another."""
    item = new or old
    if isinstance(item, Rule):
        return ofp.OFPT_FLOW_MOD, _flow_mod(item, delete=new is None)
    if isinstance(item, Meter):
        command = ofp.OFPMC_DELETE if not new else ofp.OFPMC_MODIFY if old else ofp.OFPMC_ADD
        band = (ofp.OFPMBT_DROP, ofp.OFP_METER_BAND_DROP_SIZE, item.kbps, item.burst_kbit)
        body = _METER_MOD.pack(command, METER_FLAGS, item.id, *band)
        return ofp.OFPT_METER_MOD, body if new else body[: -ofp.OFP_METER_BAND_DROP_SIZE]
    assert isinstance(item, Group)
    command = ofp.OFPGC_DELETE if not new else ofp.OFPGC_MODIFY if old else ofp.OFPGC_ADD
    buckets = [
        parser.OFPBucket(watch_port=watch, actions=[parser.OFPActionOutput(port)])
        for watch, port in (item.buckets if new else ())
    ]
    return serialised(parser.OFPGroupMod(PROTOCOL, command, ofp.OFPGT_FF, item.id, buckets))


def with_seconds_in_bucket(meter: Meter, seconds: int) -> Meter:
    """With so many seconds of its rate added to its burst size, in 32 bits: see ``buckets.py``."""
    return meter._replace(burst_kbit=(meter.burst_kbit + seconds * meter.kbps) % 2**32)


def packet_outs(
    ports: Sequence[int], data: bytes, in_port: int = CONTROLLER, queue: int | None = None
) -> list[Message]:
    messages = []
    first = b"" if queue is None else _action(("set_queue", queue))
    for start in range(0, len(ports), _PORTS_PER_PACKET_OUT):
        some = ports[start : start + _PORTS_PER_PACKET_OUT]
        actions = first + b"".join(_action(("output", port)) for port in some)
        body = _PACKET_OUT.pack(ofp.OFP_NO_BUFFER, in_port, len(actions)) + actions
        if _HEADER.size + len(body) + len(data) < 2**16:
            messages.append((ofp.OFPT_PACKET_OUT, body + data))
    return messages


def _flow_mod(rule: Rule, *, delete: bool) -> bytes:
    match = _match(rule.match)
    if delete:  # with our cookie, so another application's replacement stays
        cookie, mask, command, instructions = COOKIE, COOKIE_MASK, ofp.OFPFC_DELETE_STRICT, b""
    else:
        cookie = cookie_of(rule) | zlib.crc32(match) % 2**SLICE_BITS
        mask, command = 0, ofp.OFPFC_ADD
        instructions = _instructions(rule.actions, rule.goto, rule.metadata)
        if rule.meter is not None:
            size = _METER_INSTRUCTION.size
            instructions = _METER_INSTRUCTION.pack(ofp.OFPIT_METER, size, rule.meter) + instructions
    head = _FLOW_MOD.pack(cookie, mask, rule.table, command, 0, 0, rule.priority, *_ANYWHERE, 0)
    return head + match + instructions


def _match(match: Match) -> bytes:
    parts = sorted(map(fields.write, match))
    if parts and not parts[0][0]:  # Open vSwitch's own fields must follow their prerequisites too
        parts.sort(key=lambda part: not part[0])
    data = b"".join(parts)
    length = _TYPE_AND_LENGTH.size + len(data)
    return _TYPE_AND_LENGTH.pack(ofp.OFPMT_OXM, length) + data + bytes(-length % 8)


@functools.lru_cache(maxsize=4096)
def _instructions(actions: tuple[Action, ...], goto: int | None, metadata: int | None) -> bytes:
    """A rule's instructions, except its meter, which comes first."""
    data = b""
    if actions:
        body = b"".join(map(_action, actions))
        size = ofp.OFP_INSTRUCTION_ACTIONS_SIZE + len(body)
        data += struct.pack(ofp.OFP_INSTRUCTION_ACTIONS_PACK_STR, ofp.OFPIT_APPLY_ACTIONS, size)
        data += body
    if metadata is not None:
        data += _bytes_of(parser.OFPInstructionWriteMetadata(metadata, WHOLE_METADATA))
    if goto is not None:
        data += _bytes_of(parser.OFPInstructionGotoTable(goto))
    return data


@functools.lru_cache(maxsize=16384)
def _action(action: Action) -> bytes:
    if action in nicira.ENCODED:
        return nicira.ENCODED[action]
    kind, value = action
    if kind == "output":
        return _bytes_of(parser.OFPActionOutput(value, ofp.OFPCML_NO_BUFFER))
    if kind == "group":
        return _bytes_of(parser.OFPActionGroup(value))
    if kind == "push_vlan":
        return _bytes_of(parser.OFPActionPushVlan(value))
    if kind == "pop_vlan":
        return _bytes_of(parser.OFPActionPopVlan())
    if kind == "set_queue":
        return _bytes_of(parser.OFPActionSetQueue(value))
    field = fields.write(action)
    padding = bytes(-(_TYPE_AND_LENGTH.size + len(field)) % 8)
    size = _TYPE_AND_LENGTH.size + len(field) + len(padding)
    return _TYPE_AND_LENGTH.pack(ofp.OFPAT_SET_FIELD, size) + field + padding


def _bytes_of(part: Any) -> bytes:
    data = bytearray()
    part.serialize(data, 0)
    return bytes(data)
