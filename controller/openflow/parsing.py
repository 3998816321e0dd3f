"""The messages that we listen to, from bytes that ``wellformed`` has passed.

The framework takes over 100 µs for a packet-in or a rule. So those that come by the thousand are
read here, straight into our own values, and only the rare ones are left to it.
"""

import functools
import operator
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from controller.openflow import fields, nicira
from controller.openflow.encoding import WHOLE_METADATA
from controller.openflow.framework import load, ofp, ofp_event
from controller.openflow.wellformed import HEADER
from controller.rules.foreign import can_shadow
from controller.rules.items import Action, Meter, Rule
from controller.rules.layout import is_our_cookie
from controller.traffic.counters import MeterCounters, PortCounters

# The layouts are those of OpenFlow 1.3.5, chapter 7, with what we do not read as padding.
_PACKET_IN = struct.Struct("!12xHxBQ2xH")  # the frame's length, table, cookie, the match's length
_MULTIPART = struct.Struct("!8xHH4x")  # type, flags
_RULE = struct.Struct("!HB9xH10xQQQ2xH")  # length, table, priority, cookie, counts, match's length
_PORT = struct.Struct("!I4x6Q56x")  # number; then packets, bytes and drops, each in and out
_UNSUPPORTED = 2**64 - 1  # what a switch gives for a counter that it lacks
_METER_COUNTERS = struct.Struct("!IH10xQQ8x")  # id, length, packets, bytes
_BAND_COUNTERS = struct.Struct("!QQ")  # packets, bytes
_METER = struct.Struct("!HHI")  # length, flags, id
_BAND = struct.Struct("!4xII4x")  # rate, burst
_METADATA = struct.Struct("!8xQQ")  # value, mask
_TYPE_AND_LENGTH = struct.Struct("!HH")
_IN_PORT = ofp.OXM_OF_IN_PORT.to_bytes(4)
_NOT_OURS: Action = ("something else", None)
_NAME = operator.itemgetter(0)
_parse_in_framework = load("ofproto.ofproto_parser").msg


class PacketIn(NamedTuple):
    datapath: Any
    in_port: int
    table_id: int
    cookie: int
    data: bytes
    msg_type: int = ofp.OFPT_PACKET_IN


class Reply(NamedTuple):
    """A barrier reply, or one part of a multipart reply. The names are the framework's."""

    datapath: Any
    msg_type: int
    xid: int
    type: int | None = None
    flags: int = 0
    body: Any = None


class ListedRule(NamedTuple):
    cookie: int
    packet_count: int
    byte_count: int
    rule: Rule | None  # None if it is another application's
    foreign: Rule | None  # another application's, if it can shadow ours


def parse(datapath: Any, data: bytes) -> Any:
    """The message, or None if it is of no use to us."""
    version, kind, length, xid = HEADER.unpack_from(data)
    if kind == ofp.OFPT_PACKET_IN:
        return _packet_in(datapath, data)
    if kind == ofp.OFPT_BARRIER_REPLY:
        return Reply(datapath, kind, xid)
    if kind == ofp.OFPT_MULTIPART_REPLY:
        subtype, flags = _MULTIPART.unpack_from(data)
        if read := _LISTS.get(subtype):
            return Reply(datapath, kind, xid, subtype, flags, list(read(datapath.id, data)))
    if event_class(data) or kind in (ofp.OFPT_PORT_STATUS, ofp.OFPT_ERROR):
        return _parse_in_framework(datapath, version, kind, length, xid, bytearray(data))
    return None


def event_class(data: bytes) -> Any:
    """The framework's event for a message of which it has no need itself, or else None."""
    if data[1] == ofp.OFPT_MULTIPART_REPLY:
        return _REPLY_EVENTS.get(_MULTIPART.unpack_from(data)[0])
    return _EVENTS.get(data[1])


def _packet_in(datapath: Any, data: bytes) -> PacketIn:
    size, table, cookie, match_length = _PACKET_IN.unpack_from(data)
    at = _PACKET_IN.size
    while not data.startswith(_IN_PORT, at):
        at += 4 + data[at + 3]
    frame = data[_PACKET_IN.size - 4 + (match_length + 7 & ~7) + 2 :][:size]  # without padding
    return PacketIn(datapath, int.from_bytes(data[at + 4 : at + 8]), table, cookie, frame)


def _rules(dpid: int, data: bytes) -> Iterator[ListedRule]:
    start, read_field = _MULTIPART.size, fields.read_in_match
    while start < len(data):
        length, table, priority, cookie, packets, size, match_length = _RULE.unpack_from(
            data, start
        )
        rule, is_ours = None, is_our_cookie(cookie)
        if is_ours or can_shadow(table, priority):
            at, match = start + _RULE.size, []
            match_start = at - 4
            while at < match_start + match_length:
                match.append(read_field(data[at : (at := at + 4 + data[at + 3])]))
            match.sort(key=_NAME)
            instructions = data[match_start + (match_length + 7 & ~7) : start + length]
            rule = Rule(dpid, table, priority, tuple(match), *_instructions(instructions))
        yield ListedRule(cookie, packets, size, *((rule, None) if is_ours else (None, rule)))
        start += length


def _parts(data: bytes, at: int = 0) -> Iterator[tuple[int, bytes]]:
    """Instructions or actions, each with its type."""
    while at < len(data):
        kind, length = _TYPE_AND_LENGTH.unpack_from(data, at)
        yield kind, data[at : at + length]
        at += length


@functools.lru_cache(maxsize=1024)
def _instructions(data: bytes) -> tuple[int | None, tuple[Action, ...], int | None, int | None]:
    meter = goto = metadata = None
    actions: tuple[Action, ...] = ()
    for kind, part in _parts(data):
        if kind == ofp.OFPIT_METER:
            meter = int.from_bytes(part[4:])
        elif kind == ofp.OFPIT_APPLY_ACTIONS:
            actions += _actions(part)
        elif kind == ofp.OFPIT_GOTO_TABLE:
            goto = part[4]
        elif kind == ofp.OFPIT_WRITE_METADATA and _METADATA.unpack(part)[1] == WHOLE_METADATA:
            metadata = _METADATA.unpack(part)[0]
        else:
            actions += (_NOT_OURS,)
    return meter, actions, goto, metadata


@functools.lru_cache(maxsize=4096)
def _actions(instruction: bytes) -> tuple[Action, ...]:
    return tuple(_action(*each) for each in _parts(instruction, 8))


def _action(kind: int, data: bytes) -> Action:
    if kind == ofp.OFPAT_OUTPUT:
        return "output", int.from_bytes(data[4:8])
    if kind == ofp.OFPAT_SET_FIELD:
        return fields.read(data[4 : 8 + data[7]])
    if kind == ofp.OFPAT_GROUP:
        return "group", int.from_bytes(data[4:8])
    if kind == ofp.OFPAT_PUSH_VLAN:
        return "push_vlan", int.from_bytes(data[4:6])
    if kind == ofp.OFPAT_POP_VLAN:
        return "pop_vlan", None
    if kind == ofp.OFPAT_SET_QUEUE:
        return "set_queue", int.from_bytes(data[4:8])
    return nicira.DECODED.get(data, _NOT_OURS)


def _meters(dpid: int, data: bytes) -> Iterator[Meter]:
    """A meter of a kind that we never make gets an impossible rate, so it never matches."""
    at = _MULTIPART.size
    while at < len(data):
        length, flags, meter_id = _METER.unpack_from(data, at)
        is_like_ours = length == _METER.size + _BAND.size and flags & ofp.OFPMF_KBPS
        kbps, burst = _BAND.unpack_from(data, at + _METER.size) if is_like_ours else (0, 0)
        yield Meter(dpid, meter_id, kbps, burst)
        at += length


def _port_counters(_dpid: int, data: bytes) -> Iterator[tuple[int, PortCounters]]:
    for number, rx_packets, tx_packets, rx, tx, *drops in _PORT.iter_unpack(
        data[_MULTIPART.size :]
    ):
        rx_dropped, tx_dropped = (0 if count == _UNSUPPORTED else count for count in drops)
        yield number, PortCounters(tx, rx, tx_packets, rx_packets, tx_dropped, rx_dropped)


def _meter_counters(_dpid: int, data: bytes) -> Iterator[tuple[int, MeterCounters]]:
    at = _MULTIPART.size
    while at < len(data):
        meter_id, length, count, offered = _METER_COUNTERS.unpack_from(data, at)
        packets = dropped = 0
        for band in _BAND_COUNTERS.iter_unpack(data[at + _METER_COUNTERS.size : at + length]):
            packets, dropped = packets + band[0], dropped + band[1]
        yield meter_id, MeterCounters(offered, dropped, packets, count - packets)
        at += length


_LISTS: dict[int, Callable[[int, bytes], Iterator[Any]]] = {
    ofp.OFPMP_FLOW: _rules,
    ofp.OFPMP_METER_CONFIG: _meters,
    ofp.OFPMP_PORT_STATS: _port_counters,
    ofp.OFPMP_METER: _meter_counters,
}
_EVENTS = {
    ofp.OFPT_PACKET_IN: ofp_event.EventOFPPacketIn,
    ofp.OFPT_BARRIER_REPLY: ofp_event.EventOFPBarrierReply,
    ofp.OFPT_ROLE_REPLY: ofp_event.EventOFPRoleReply,
}
_REPLY_EVENTS = {
    ofp.OFPMP_FLOW: ofp_event.EventOFPFlowStatsReply,
    ofp.OFPMP_GROUP_DESC: ofp_event.EventOFPGroupDescStatsReply,
    ofp.OFPMP_GROUP_FEATURES: ofp_event.EventOFPGroupFeaturesStatsReply,
    ofp.OFPMP_METER_CONFIG: ofp_event.EventOFPMeterConfigStatsReply,
    ofp.OFPMP_METER_FEATURES: ofp_event.EventOFPMeterFeaturesStatsReply,
    ofp.OFPMP_METER: ofp_event.EventOFPMeterStatsReply,
    ofp.OFPMP_PORT_STATS: ofp_event.EventOFPPortStatsReply,
}
