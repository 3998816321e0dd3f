"""Whatever a switch sends is either refused, or safe for both frameworks and for our decoding."""

import importlib
import random
import struct
import sys
from collections import Counter
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest

from controller.openflow import decoding, framework
from controller.openflow.framing import CheckedSocket
from controller.openflow.wellformed import Malformed, checked
from tests.openflow.messages import MALFORMED, SAMPLES, nicira, reply, rule, typed
from tests.openflow.plain import plainly_read, quickly_read

FRAMEWORKS = ["ryu", "os_ken"]


class Hang(BaseException):
    pass


@contextmanager
def at_most(calls):
    """Every loop of the frameworks' parsers calls something, so counting calls finds a hang."""

    def count(*_):
        nonlocal calls
        if (calls := calls - 1) < 0:
            raise Hang

    sys.setprofile(count)
    try:
        yield
    finally:
        sys.setprofile(None)


def parse(name, data):
    parser = importlib.import_module(f"{name}.ofproto.ofproto_v1_3_parser")
    with at_most(2000 + 200 * len(data)):
        return parser.msg_parser(None, *struct.unpack_from("!BBHI", data), bytearray(data))


def decode(message):
    """What the switchboard would make of it."""
    each = {
        "OFPGroupDescStatsReply": lambda group: decoding.group(1, group),
        "OFPPortDescStatsReply": decoding.port_state,
    }
    match type(message).__name__:
        case name if name in each:
            return list(map(each[name], message.body))
        case "OFPErrorMsg":
            return decoding.error_name(message)
        case "OFPPortStatus":
            return decoding.port_state(message.desc)


@pytest.mark.parametrize("name", FRAMEWORKS)
def test_every_kind_of_message_passes_and_is_parsed(name):
    for kind, data in SAMPLES.items():
        assert parse(name, checked(data)).msg_len == len(data), kind
        assert checked(data) == data or kind == "padded hello"


@pytest.mark.parametrize("name", FRAMEWORKS)
def test_a_correct_hello_with_padding_hangs_the_framework_unless_it_is_rewritten(name):
    with pytest.raises(Hang):
        parse(name, SAMPLES["padded hello"])
    [offer] = parse(name, checked(SAMPLES["padded hello"])).elements
    assert offer.versions == [4]


def test_actions_nested_without_end_are_refused():
    action = b""
    for _ in range(2000):
        action = nicira(35, bytes(14) + action)
    with pytest.raises(Malformed, match="nested too deeply"):
        checked(reply(1, rule(typed(4, bytes(4) + action))))


def with_each_word_changed(data):
    """Any 16 bits may be a length or a type."""
    for at in range(8, min(len(data), 400) - 1, 2):
        (old,) = struct.unpack_from("!H", data, at)
        for new in {0, 3, 4, 8, 0xFFFF, old - 8, old - 4, old + 1, old + 8} - {old}:
            if 0 <= new <= 0xFFFF and (old or new in (4, 0xFFFF)):
                yield data[:at] + new.to_bytes(2) + data[at + 2 :]


def mutated(rng, data):
    body = bytearray(data[8:])
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(body) + 1)
        new = rng.choice([b"", b"\0", bytes(4), bytes(8), b"\xff", rng.randbytes(2)])
        body[at : rng.choice([at + len(new)] * 6 + [at, at + 8, len(body)])] = new
    return data[:2] + (8 + len(body)).to_bytes(2) + data[4:8] + body


@pytest.mark.parametrize("name", FRAMEWORKS)
def test_no_fuzzed_message_that_passes_hangs_the_framework_or_crashes_our_decoding(name):
    rng, seen = random.Random(name), Counter()
    for sample in SAMPLES.values():
        for data in [*with_each_word_changed(sample), *(mutated(rng, sample) for _ in range(60))]:
            try:
                safe = checked(data)
            except Malformed:
                seen["refused"] += 1
                continue
            message = None
            with suppress(Exception):  # the framework logs these, and drops the message
                message = parse(name, safe)
            seen["parsed" if message else "dropped"] += 1
            if message and name == framework.NAME:
                decode(message)
                if (expected := plainly_read(message)) is not None:
                    assert quickly_read(safe) == expected
                    seen["compared"] += 1
    assert min(seen["refused"], seen["parsed"]) > 1000
    assert seen["compared"] > 500 or name != framework.NAME
    assert seen["dropped"] < seen["parsed"] / 20  # experimenters' parts, which we cannot judge


def received(rng, stream):
    """What the framework gets of a stream that arrives in pieces of any size."""
    unsent = bytearray(stream)

    def recv(size):
        piece = bytes(unsent[: min(size, rng.choice([1, 3, 8, 100, 5000]))])
        del unsent[: len(piece)]
        return piece

    socket = CheckedSocket(SimpleNamespace(recv=recv), "192.0.2.1")
    return list(iter(lambda: socket.recv(8), b""))


@pytest.mark.parametrize("bad", MALFORMED.values(), ids=MALFORMED)
def test_messages_come_whole_and_in_order_up_to_a_malformed_one(bad, caplog):
    rng = random.Random(bad)
    good = rng.choices(list(SAMPLES.values()), k=40)
    assert received(rng, b"".join([*good, bad, *good])) == list(map(checked, good))
    [line] = caplog.messages
    assert line.startswith("Closing the connection of the switch at 192.0.2.1, because ")


def test_a_stream_that_ends_within_a_message_gives_none_of_that_message():
    rng, data = random.Random(0), SAMPLES["packet-in"]
    for size in range(len(data)):
        assert received(rng, data + data[:size]) == [data]
