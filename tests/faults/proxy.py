"""An OpenFlow 1.3 proxy on loopback, for the faults that Open vSwitch cannot be told to have."""

import socket
import struct
import threading
from contextlib import suppress

HEADER = struct.Struct("!BBHI")
ERROR, FEATURES_REPLY, FLOW_MOD, MULTIPART_REQUEST, METER_MOD = 1, 6, 14, 18, 29
_METER_QUESTIONS, _DELETE_METER = (9, 10, 11), 2
_BAD_TYPE, _BAD_MULTIPART, _FLOW_MOD_DENIED, _OUT_OF_METERS = (
    struct.pack("!HH", *kind_and_code) for kind_and_code in [(1, 1), (1, 2), (5, 4), (12, 10)]
)
_HARDWARE_ERROR = struct.pack("!HHI", 0xFFFF, 12, 0x2320)
"""Open vSwitch's NXFMFC_HARDWARE: an experimenter error, which has a vendor in place of a code."""


def adds_rule(message):
    return message[1] == FLOW_MOD and message[25] == 0


def _refusing(applies, error):
    def fault(wire, message):
        if applies(message):
            wire.refuse(message, error)
        else:
            wire.forward(message)

    return fault


def _sets_meter(message):
    return message[1] == METER_MOD and int.from_bytes(message[8:10]) != _DELETE_METER


rejects_rules = _refusing(adds_rule, _FLOW_MOD_DENIED)
fails_in_hardware = _refusing(adds_rule, _HARDWARE_ERROR)
rejects_meters = _refusing(_sets_meter, _OUT_OF_METERS)


def rejects_rules_for(port):
    """Only the rules that match this UDP destination port."""
    field = struct.pack("!HBBH", 0x8000, 16 << 1, 2, port)
    return _refusing(lambda message: adds_rule(message) and field in message, _FLOW_MOD_DENIED)


def stalls(wire, message):
    """Read nothing until the fault is mended."""
    wire.wait_until_mended()
    wire.forward(message)


def stalls_at_a_rule(wire, message):
    """Take one rule, then read no more until the fault is mended."""
    wire.forward(message)
    if adds_rule(message):
        wire.wait_until_mended()


def drops_at_a_rule(wire, message):
    """Take one rule, then hang up before it can be confirmed, and stay away until mended."""
    wire.forward(message)
    if adds_rule(message):
        wire.hang_up(stay_away=True)


def has_no_meters(wire, message):
    if message[1] == METER_MOD:
        wire.refuse(message, _BAD_TYPE)
    elif message[1] == MULTIPART_REQUEST and int.from_bytes(message[8:10]) in _METER_QUESTIONS:
        wire.refuse(message, _BAD_MULTIPART)
    else:
        wire.forward(message)


def _healthy(wire, message):
    wire.forward(message)


class Proxy:
    """Switches connect to `target`. A fault decides what becomes of each message to one."""

    def __init__(self, controller_port):
        self.faults = {}
        self.rewrites = {}  # what is done to each message from a switch
        self.away = set()
        self.silenced = set()
        self.mended = threading.Condition()
        self._controller = ("127.0.0.1", controller_port)
        self._listening = socket.create_server(("127.0.0.1", 0))
        self._wires = []
        self.target = f"tcp:127.0.0.1:{self._listening.getsockname()[1]}"

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.mend()
        self._listening.shutdown(socket.SHUT_RDWR)
        self._listening.close()
        for wire in self._wires:
            wire.hang_up()

    def afflict(self, dpid, fault):
        self.faults[dpid] = fault

    def hang_up(self, dpid):
        for wire in self._wires:
            if wire.dpid == dpid:
                wire.hang_up()

    def keep_away(self, dpid):
        """Hang up on a switch, and again whenever it calls, until mended."""
        self.away.add(dpid)
        self.hang_up(dpid)

    def silence(self, dpid):
        """Let nothing pass on a switch's connection, either way, and refuse its new ones."""
        self.afflict(dpid, lambda wire, message: None)
        self.silenced.add(dpid)
        self.away.add(dpid)

    def mend(self, *dpids):
        """End the faults of these switches, or of all."""
        with self.mended:
            for dpid in dpids or {*self.faults, *self.away}:
                self.faults.pop(dpid, None)
                self.away.discard(dpid)
                self.silenced.discard(dpid)
            self.mended.notify_all()

    def _accept(self):
        with suppress(OSError):
            while True:
                switch, _ = self._listening.accept()
                try:
                    controller = socket.create_connection(self._controller)
                except ConnectionError:  # it is restarting, and the switch will call again
                    switch.close()
                else:
                    self._wires.append(_Wire(self, switch, controller))


class _Wire:
    """One switch's connection. Its dpid is known once it has described itself."""

    def __init__(self, proxy, switch, controller):
        self._proxy, self._switch, self._controller = proxy, switch, controller
        self.dpid = None
        self._upwards = threading.Lock()
        for end, handle in ((switch, self._from_switch), (controller, self._from_controller)):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._pump, args=(end, handle), daemon=True).start()

    def _pump(self, end, handle):
        with end, end.makefile("rb") as stream:
            with suppress(OSError):
                while len(header := stream.read(HEADER.size)) == HEADER.size:
                    handle(header + stream.read(HEADER.unpack(header)[2] - HEADER.size))
            self.hang_up()

    def _from_switch(self, message):
        if message[1] == FEATURES_REPLY:
            self.dpid = message[8:16].hex()
            if self.dpid in self._proxy.away:
                raise ConnectionAbortedError
        if self.dpid in self._proxy.silenced:
            self.wait_until_mended()
        with self._upwards:
            self._controller.sendall(self._proxy.rewrites.get(self.dpid, bytes)(message))

    def _from_controller(self, message):
        self._proxy.faults.get(self.dpid, _healthy)(self, message)

    def forward(self, message):
        self._switch.sendall(message)

    def answer(self, message):
        self._from_switch(message)

    def refuse(self, message, error):
        version, _, _, xid = HEADER.unpack_from(message)
        body = error + message[:64]
        self._from_switch(HEADER.pack(version, ERROR, HEADER.size + len(body), xid) + body)

    def wait_until_mended(self):
        with self._proxy.mended:
            self._proxy.mended.wait_for(lambda: self.dpid not in self._proxy.faults)

    def hang_up(self, *, stay_away=False):
        if stay_away:
            self._proxy.away.add(self.dpid)
        for end in (self._switch, self._controller):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
