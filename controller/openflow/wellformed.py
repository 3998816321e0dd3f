"""Whether the lengths in a switch's message add up, checked before the framework parses it.

The framework's parsers step through a list by each entry's own length, and trust it. A length of
zero makes them loop for ever, and so can any other wrong one, by leading them into padding.
The layouts are those of OpenFlow 1.3.5, chapter 7.
"""

import functools
import struct
from collections.abc import Callable, Mapping

from controller.openflow.framework import ofp

__all__ = ["HEADER", "Malformed", "checked"]

HEADER = struct.Struct("!BBHI")  # version, type, length, xid
_U16, _U32 = struct.Struct("!H"), struct.Struct("!I")

_Check = Callable[[bytes, int, int], object]
"""Given a message and where a part of it starts and ends, raises if that part is malformed."""


class Malformed(Exception):
    """Its text says what is wrong, to follow "because"."""


def checked(message: bytes) -> bytes:
    """The message as the framework can safely read it, or else ``Malformed``."""
    version, kind, length, _ = HEADER.unpack_from(message)
    if length != len(message):
        raise Malformed(f"a message gives its length as {length}")
    # Hellos and errors come before a version is agreed.
    if version != ofp.OFP_VERSION and kind not in (ofp.OFPT_HELLO, ofp.OFPT_ERROR):
        raise Malformed(f"a message has version {version}, and OpenFlow 1.3 is {ofp.OFP_VERSION}")
    if kind not in _MESSAGES:
        raise Malformed(f"no switch sends a message of type {kind}")
    try:
        _MESSAGES[kind](message, 0, length)
        return _hello(message) if kind == ofp.OFPT_HELLO else message
    except (struct.error, RecursionError):
        raise Malformed(f"a message of type {kind} is cut short, or nested too deeply") from None
    except Malformed as error:
        raise Malformed(f"in a message of type {kind}, {error}") from None


def _padded(length: int) -> int:
    return (length + 7) & ~7


def _nothing(_data: bytes, start: int, end: int) -> None:
    if start != end:
        raise Malformed(f"{end - start} bytes are left over")


def _anything(_data: bytes, _start: int, _end: int) -> None:
    pass


def _fixed(size: int, rest: _Check = _nothing) -> _Check:
    """So many bytes of fixed fields, and then the rest."""

    def check(data: bytes, start: int, end: int) -> None:
        if end - start < size:
            raise Malformed(f"{end - start} bytes stand where {size} are needed")
        rest(data, start + size, end)

    return check


def _array(size: int) -> _Check:
    """Entries of one size."""
    return lambda data, start, end: _nothing(data, end - (end - start) % size, end)


def _list(name: str, length_at: int, entry: _Check, *, padded: bool = False) -> _Check:
    """Entries that each hold their own length. If ``padded``, that leaves out their padding."""

    def check(data: bytes, start: int, end: int) -> None:
        while start < end:
            (length,) = _U16.unpack_from(data, start + length_at)
            if not length_at + _U16.size <= length <= end - start:
                raise Malformed(f"{name} gives its length as {length}")
            entry(data, start, start + length)
            start += _padded(length) if padded else length

    return check


def _by_type(name: str, at: int, kinds: Mapping[int, _Check], other: _Check | None) -> _Check:
    """A part whose layout depends on a 16-bit type in it."""

    def check(data: bytes, start: int, end: int) -> None:
        (kind,) = _U16.unpack_from(data, start + at)
        if (layout := kinds.get(kind, other)) is None:
            raise Malformed(f"{name} has the unknown type {kind}")
        layout(data, start, end)

    return check


def _recurring(layout: _Check) -> _Check:
    """A part that many rules have alike is checked once."""
    check = functools.lru_cache(maxsize=4096)(lambda part: layout(part, 0, len(part)))
    return lambda data, start, end: check(data[start:end])


# Matches.

_FIELD_SIZES = {x.num: x.type.size for x in ofp.oxm_types if isinstance(x.num, int)}
_USUAL_FIELDS = {
    (number << 9 | size).to_bytes(4): _U32.size + size for number, size in _FIELD_SIZES.items()
}
_IN_PORT = ofp.OXM_OF_IN_PORT.to_bytes(4)


def _field(data: bytes, start: int, end: int) -> int:
    """Return where the match field at ``start`` ends."""
    (header,) = _U32.unpack_from(data, start)
    length, is_masked = header & 0xFF, header >> 8 & 1
    size = _FIELD_SIZES.get(header >> 9) if header >> 16 == ofp.OFPXMC_OPENFLOW_BASIC else None
    after: int = start + _U32.size + length
    if not length or after > end or (size and length != size << is_masked):
        raise Malformed(f"a match field gives its length as {length}")
    return after


def _match(rest: _Check, *, needs_in_port: bool = False) -> _Check:
    def check(data: bytes, start: int, end: int) -> None:
        (length,) = _U16.unpack_from(data, start + 2)
        if length < 4 or start + _padded(length) > end:
            raise Malformed(f"a match gives its length as {length}")
        at, stop, lacks_in_port = start + 4, start + length, needs_in_port
        while at < stop:
            header = data[at : at + 4]
            lacks_in_port = lacks_in_port and header != _IN_PORT
            after = at + _USUAL_FIELDS.get(header, length)
            at = after if after <= stop else _field(data, at, stop)
        if lacks_in_port:
            raise Malformed("the port of a packet is missing")
        rest(data, start + _padded(length), end)

    return check


# Actions and instructions. The framework also reads into two of Open vSwitch's own actions.

_NICIRA, _CONNTRACK, _CONTROLLER2, _USERDATA = 0x2320, 35, 37, 3


def _experimenter_action(data: bytes, start: int, end: int) -> None:
    if _U32.unpack_from(data, start + 4)[0] == _NICIRA:
        _NICIRA_ACTION(data, start, end)


def _controller2_property(data: bytes, start: int, end: int) -> None:
    is_userdata = _U16.unpack_from(data, start)[0] == _USERDATA
    if end - start == 4 if is_userdata else end - start > 8:
        raise Malformed(f"a property of an action gives its length as {end - start}")


_EIGHT_BYTE_ACTIONS = (11, 12, *range(15, 25), 26, 27)
_ACTION = _by_type(
    "an action",
    0,
    {
        **dict.fromkeys(_EIGHT_BYTE_ACTIONS, _fixed(8)),
        ofp.OFPAT_OUTPUT: _fixed(16),
        ofp.OFPAT_SET_FIELD: _fixed(4, _field),
        ofp.OFPAT_EXPERIMENTER: _experimenter_action,
    },
    None,
)
_ACTIONS = _list("an action", 2, _ACTION)
_NICIRA_ACTION = _by_type(
    "an action",
    8,
    {
        _CONNTRACK: _fixed(24, _ACTIONS),
        _CONTROLLER2: _fixed(16, _list("a property", 2, _controller2_property, padded=True)),
    },
    _anything,
)
_INSTRUCTION = _by_type(
    "an instruction",
    0,
    {
        ofp.OFPIT_GOTO_TABLE: _fixed(8),
        ofp.OFPIT_WRITE_METADATA: _fixed(24),
        ofp.OFPIT_WRITE_ACTIONS: _fixed(8, _ACTIONS),
        ofp.OFPIT_APPLY_ACTIONS: _recurring(_fixed(8, _ACTIONS)),
        ofp.OFPIT_CLEAR_ACTIONS: _fixed(8),
        ofp.OFPIT_METER: _fixed(8),
        ofp.OFPIT_EXPERIMENTER: _fixed(8, _anything),
    },
    None,
)

# Messages.

_IDS = _fixed(4, _list("an id", 2, _anything))
_TABLE_PROPERTY = _by_type("a property", 0, dict.fromkeys((0, 1, 4, 5, 6, 7), _IDS), _anything)
_BAND = _by_type("a band", 0, dict.fromkeys((1, 2, ofp.OFPMBT_EXPERIMENTER), _fixed(16)), None)
_STATISTICS: dict[int, _Check] = {
    ofp.OFPMP_DESC: _fixed(ofp.OFP_DESC_SIZE),
    ofp.OFPMP_FLOW: _list(
        "a rule", 0, _fixed(48, _match(_list("an instruction", 2, _INSTRUCTION)))
    ),
    ofp.OFPMP_AGGREGATE: _fixed(ofp.OFP_AGGREGATE_STATS_REPLY_SIZE),
    ofp.OFPMP_TABLE: _array(ofp.OFP_TABLE_STATS_SIZE),
    ofp.OFPMP_PORT_STATS: _array(ofp.OFP_PORT_STATS_SIZE),
    ofp.OFPMP_QUEUE: _array(ofp.OFP_QUEUE_STATS_SIZE),
    ofp.OFPMP_GROUP: _list("a group", 0, _fixed(40, _array(16))),
    ofp.OFPMP_GROUP_DESC: _list(
        "a group", 0, _fixed(8, _list("a bucket", 0, _fixed(16, _ACTIONS)))
    ),
    ofp.OFPMP_GROUP_FEATURES: _fixed(ofp.OFP_GROUP_FEATURES_SIZE),
    ofp.OFPMP_METER: _list("a meter", 4, _fixed(40, _array(16))),
    ofp.OFPMP_METER_CONFIG: _list("a meter", 0, _fixed(8, _list("a band", 2, _BAND))),
    ofp.OFPMP_METER_FEATURES: _array(ofp.OFP_METER_FEATURES_SIZE),
    ofp.OFPMP_TABLE_FEATURES: _list(
        "a table", 0, _fixed(64, _list("a property", 2, _TABLE_PROPERTY, padded=True))
    ),
    ofp.OFPMP_PORT_DESC: _array(ofp.OFP_PORT_SIZE),
    ofp.OFPMP_EXPERIMENTER: _fixed(8, _anything),
}
_BUNDLE_CONTROL = struct.pack("!II", 0x4F4E4600, 2300)
_BUNDLE = _fixed(24, _list("a property", 2, _anything, padded=True))
_QUEUE_PROPERTY = _by_type(
    "a property", 0, dict.fromkeys((1, 2, ofp.OFPQT_EXPERIMENTER), _fixed(16, _anything)), None
)
_QUEUES = _list("a queue", 8, _fixed(16, _list("a property", 2, _QUEUE_PROPERTY)))


def _experimenter_message(data: bytes, start: int, end: int) -> None:
    layout = _BUNDLE if data.startswith(_BUNDLE_CONTROL, HEADER.size) else _fixed(16, _anything)
    layout(data, start, end)


_MESSAGES: dict[int, _Check] = {
    ofp.OFPT_HELLO: _anything,
    ofp.OFPT_ERROR: _by_type(
        "an error", 8, {ofp.OFPET_EXPERIMENTER: _fixed(16, _anything)}, _fixed(12, _anything)
    ),
    ofp.OFPT_ECHO_REQUEST: _anything,
    ofp.OFPT_ECHO_REPLY: _anything,
    ofp.OFPT_EXPERIMENTER: _experimenter_message,
    ofp.OFPT_FEATURES_REPLY: _fixed(ofp.OFP_SWITCH_FEATURES_SIZE),
    ofp.OFPT_GET_CONFIG_REPLY: _fixed(ofp.OFP_SWITCH_CONFIG_SIZE),
    ofp.OFPT_PACKET_IN: _fixed(24, _match(_fixed(2, _anything), needs_in_port=True)),
    ofp.OFPT_FLOW_REMOVED: _fixed(48, _match(_nothing)),
    ofp.OFPT_PORT_STATUS: _fixed(ofp.OFP_PORT_STATUS_SIZE),
    ofp.OFPT_MULTIPART_REPLY: _by_type(
        "a reply", 8, {kind: _fixed(16, body) for kind, body in _STATISTICS.items()}, None
    ),
    ofp.OFPT_BARRIER_REPLY: _fixed(HEADER.size),
    ofp.OFPT_QUEUE_GET_CONFIG_REPLY: _fixed(16, _QUEUES),
    ofp.OFPT_ROLE_REPLY: _fixed(ofp.OFP_ROLE_REQUEST_SIZE),
    ofp.OFPT_GET_ASYNC_REPLY: _fixed(ofp.OFP_ASYNC_CONFIG_SIZE),
}


def _hello(message: bytes) -> bytes:
    """The framework takes an element's padding for the next element. So count it in the length."""
    if message[0] < ofp.OFP_VERSION:  # it has no elements, and the framework reads none
        return message
    mended = bytearray(message)

    def take_in_padding(_data: bytes, start: int, end: int) -> None:
        _U16.pack_into(mended, start + 2, min(_padded(end - start), len(message) - start))

    _list("an element", 2, take_in_padding, padded=True)(message, HEADER.size, len(message))
    return bytes(mended)
