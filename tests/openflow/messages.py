"""One of each message that a switch may send, laid out by hand from the specification."""

import struct

HELLO, ERROR, ECHO_REQUEST, ECHO_REPLY, FEATURES_REPLY, PACKET_IN = 0, 1, 2, 3, 6, 10
PORT_STATUS, MULTIPART_REQUEST, MULTIPART_REPLY = 12, 18, 19
FLOW_STATS, GROUP_FEATURES, METER_FEATURES, PORT_DESC = 1, 8, 11, 13


def message(kind, body=b"", xid=0):
    return struct.pack("!BBHI", 4, kind, 8 + len(body), xid) + body


def reply(kind, body=b"", xid=0):
    return message(MULTIPART_REPLY, struct.pack("!H6x", kind) + body, xid)


def typed(kind, body):
    """A type, a length and a body, padded to eight bytes that the length does not count."""
    return struct.pack("!HH", kind, 4 + len(body)) + body + bytes(-(4 + len(body)) % 8)


def sized(before, after):
    """With its whole length between the two."""
    return before + struct.pack("!H", len(before) + 2 + len(after)) + after


def field(number, value, mask=b""):
    return struct.pack("!HBB", 0x8000, number << 1 | bool(mask), len(value + mask)) + value + mask


def nicira(subtype, body):
    return typed(0xFFFF, struct.pack("!IH", 0x2320, subtype) + body)


def features(dpid, auxiliary_id=0, tables=254):
    return message(FEATURES_REPLY, struct.pack("!QIBB10x", dpid, 0, tables, auxiliary_id))


def rule(instructions, cookie=0xF17E << 48):
    return sized(b"", bytes(22) + cookie.to_bytes(8) + bytes(16) + MATCH + instructions)


def listed(flow_mod):
    """How a switch lists the rule that the body of this flow-mod adds."""
    cookie, table, priority = struct.unpack_from("!Q8xB5xH", flow_mod)
    return sized(b"", struct.pack("!B9xH10xQ16x", table, priority, cookie) + flow_mod[40:])


def packet_in(match, frame):
    return message(
        PACKET_IN, struct.pack("!IHBBq", 2**32 - 1, 60, 0, 0, -1) + match + b"\0\0" + frame
    )


MATCH = typed(
    1,
    field(0, b"\0\0\0\1")
    + field(5, b"\x08\0")
    + field(11, b"\x0a\0\0\0", b"\xff\0\0\0")
    + struct.pack("!HBBI", 1, 0, 4, 7),  # a register of Open vSwitch
)
OUTPUT = typed(0, struct.pack("!IH6x", 2, 0xFFFF))
ACTIONS = (
    OUTPUT
    + typed(22, bytes(4))
    + typed(25, field(3, bytes(6)) + b"\0\0")
    + nicira(35, bytes(14) + OUTPUT + nicira(14, bytes(6)))
    + nicira(37, bytes(6) + typed(0, b"\0\x80") + typed(3, b"\0\3\0\0abc") + typed(4, b""))
    + typed(0xFFFF, b"\0\0\0\7" + bytes(8))
)
INSTRUCTIONS = (
    typed(6, b"\0\0\0\1")
    + typed(4, bytes(4) + ACTIONS)
    + typed(5, bytes(4))
    + typed(2, bytes(20))
    + typed(1, b"\2\0\0\0")
)
PORT = struct.pack("!I4x6s2x16s8I", 1, b"\2" * 6, b"eth1", 0, 4, 64, 0, 0, 0, 10**7, 0)
_BUCKET = sized(b"", bytes(14) + OUTPUT)
_IDS = struct.pack("!4H", 1, 4, 4, 4)
_TABLE_PROPERTIES = typed(0, _IDS) + typed(2, b"\1\2") + typed(6, _IDS) + typed(8, b"\x80\0\0\4")
_QUEUE = sized(bytes(8), bytes(6) + typed(1, bytes(12)) + typed(0xFFFF, bytes(20)))

SAMPLES = {
    "hello": message(HELLO, typed(1, b"\0\0\0\x10")),
    "padded hello": message(HELLO, typed(9, b"") + typed(1, b"\0\0\0\x10" + bytes(4))),
    "error": message(ERROR, b"\0\5\0\1" + message(14, bytes(56))),
    "experimenter error": message(ERROR, b"\xff\xff\0\x0c\0\0\x23\x20" + message(14)),
    "echo": message(ECHO_REQUEST, b"data"),
    "bundle": message(4, struct.pack("!II8x", 0x4F4E4600, 2300)),
    "features": features(1),
    "config": message(8, bytes(4)),
    "packet-in": packet_in(MATCH, bytes(60)),
    "rule removed": message(11, bytes(40) + MATCH),
    "port status": message(PORT_STATUS, bytes(8) + PORT),
    "description": reply(0, bytes(1056)),
    "rules": reply(FLOW_STATS, rule(INSTRUCTIONS) + rule(b"", cookie=7)),
    "aggregate": reply(2, bytes(24)),
    "table counters": reply(3, bytes(48)),
    "port counters": reply(4, bytes(224)),
    "queue counters": reply(5, bytes(80)),
    "group counters": reply(6, 2 * sized(b"", bytes(38 + 32))),
    "groups": reply(7, 2 * sized(b"", b"\3\0\0\0\0\1" + 2 * _BUCKET)),
    "group features": reply(GROUP_FEATURES, bytes(40)),
    "meter counters": reply(9, 2 * sized(b"\0\0\0\1", bytes(34 + 16))),
    "meters": reply(10, 2 * sized(b"", b"\0\x0d\0\0\0\1" + typed(1, bytes(12)))),
    "meter features": reply(METER_FEATURES, struct.pack("!IIIBB2x", 64, 2, 15, 1, 0)),
    "table features": reply(12, 2 * sized(b"", bytes(62) + _TABLE_PROPERTIES)),
    "ports": reply(PORT_DESC, 2 * PORT),
    "experimenter reply": reply(0xFFFF, bytes(16)),
    "barrier": message(21),
    "queues": message(23, bytes(8) + 2 * _QUEUE),
    "role": message(25, bytes(16)),
    "async": message(27, bytes(24)),
}

MALFORMED = {
    "a hello's element of length 0": message(HELLO, b"\0\x09\0\0"),
    "a rule of length 0": reply(FLOW_STATS, bytes(48) + MATCH),
    "an instruction of length 0": reply(FLOW_STATS, rule(b"\0\4\0\0" + bytes(4))),
    "a nested action of length 0": reply(
        FLOW_STATS,
        rule(typed(4, bytes(4) + nicira(35, bytes(14) + b"\xff\xff\0\0\0\0\0\7"))),
    ),
    "a bucket of length 0": reply(7, sized(b"", bytes(6 + 16))),
    "a bundle's property of length 0": message(4, struct.pack("!II16x", 0x4F4E4600, 2300)),
    "a meter of length 0": reply(9, bytes(40)),
    "a packet without a port": packet_in(typed(1, b""), bytes(60)),
    "a port status cut short": message(PORT_STATUS, bytes(20)),
    "a length below the header's": struct.pack("!BBHI", 4, ECHO_REQUEST, 3, 0),
    "an unknown type": message(99),
    "another protocol": b"GET / HTTP/1.1\r\n\r\n".ljust(0x5420),
}
