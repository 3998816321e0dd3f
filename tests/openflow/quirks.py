"""Faults for the proxy: what other switches than Open vSwitch do, rightly or wrongly."""

import socket
import struct

from tests.openflow import messages
from tests.openflow.messages import FLOW_STATS, GROUP_FEATURES, METER_FEATURES, MULTIPART_REQUEST

GROUP_MOD, MULTIPART_REPLY, METER_MOD, METER_CONFIG = 15, 19, 29, 10
_INVALID_METER, _BAD_FLAGS, _BAD_GROUP_TYPE = b"\0\x0c\0\2", b"\0\x0c\0\5", b"\0\6\0\x0a"


def asks_for(message, kind):
    return message[1] == MULTIPART_REQUEST and int.from_bytes(message[8:10]) == kind


def _reply_to(message, kind, body):
    return messages.reply(kind, body, xid=int.from_bytes(message[4:8]))


def has_few_meters(most, flags=0b1111):
    def fault(wire, message):
        if asks_for(message, METER_FEATURES):
            features = struct.pack("!IIIBB2x", most, 2, flags, 1, 0)
            wire.answer(_reply_to(message, METER_FEATURES, features))
        elif message[1] == METER_MOD and int.from_bytes(message[12:16]) > most:
            wire.refuse(message, _INVALID_METER)
        elif message[1] == METER_MOD and int.from_bytes(message[10:12]) & ~flags:
            wire.refuse(message, _BAD_FLAGS)
        else:
            wire.forward(message)

    return fault


def _with_seconds(message, seconds, *offsets):
    """With so many seconds of its rate added to the burst size of the band at each offset."""
    changed = bytearray(message)
    for at in offsets:
        rate, burst = struct.unpack_from("!4xII", message, at)
        struct.pack_into("!I", changed, at + 8, (burst + seconds * rate) % 2**32)
    return bytes(changed)


def adds_rate_to_buckets(wire, message):
    """As the kernel datapath before Linux 5.13. Its replies need ``lists_meters_as_set``."""
    has_band = message[1] == METER_MOD and len(message) > 16
    has_few_meters(200_000)(wire, _with_seconds(message, 1, *[16] * has_band))


def lists_meters_as_set(message):
    is_list = message[1] == MULTIPART_REPLY and int.from_bytes(message[8:10]) == METER_CONFIG
    return _with_seconds(message, -1, *range(24, len(message) * is_list, 24))


def has_no_groups(wire, message):
    if asks_for(message, GROUP_FEATURES):
        wire.answer(_reply_to(message, GROUP_FEATURES, bytes(40)))
    elif message[1] == GROUP_MOD:
        wire.refuse(message, _BAD_GROUP_TYPE)
    else:
        wire.forward(message)


def ignores_the_cookie_filter(wire, message):
    if asks_for(message, FLOW_STATS):
        message = message[:32] + bytes(16) + message[48:]
    wire.forward(message)


def answers_another_question(wire, message):
    """Give port counters when asked for rules."""
    if asks_for(message, FLOW_STATS):
        wire.answer(_reply_to(message, 4, bytes(112)))
    else:
        wire.forward(message)


class Caller:
    """A connection to a controller on loopback, on which a test plays the switch."""

    def __init__(self, controller):
        self._socket = socket.create_connection(("127.0.0.1", controller.openflow_port), 10)
        self._stream = self._socket.makefile("rb")
        self.send = self._socket.sendall

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stream.close()
        self._socket.close()

    def wait_for(self, kind):
        """Return whether such a message came before the controller hung up."""
        try:
            while header := self._stream.read(8):
                _, found, length, _ = struct.unpack("!BBHI", header)
                self._stream.read(length - 8)
                if found == kind:
                    return True
        except ConnectionResetError:
            pass
        return False

    def introduce(self, features, *, ports=True):
        self.send(messages.SAMPLES["hello"] + features)
        assert self.wait_for(MULTIPART_REQUEST)
        if ports:
            self.send(messages.reply(messages.PORT_DESC))

    def is_served(self):
        self.send(messages.message(messages.ECHO_REQUEST))
        return self.wait_for(messages.ECHO_REPLY)
