"""The script behind a stream. It holds both ends, and answers one JSON request a line."""

import contextlib
import json
import select
import socket
import struct
import sys
import time
from array import array

NUMBER = struct.Struct("!q")
_PROBE = -1
_CATCH_UP = 0.1  # seconds; after a longer stall, sending all that is due would be a flood
_DRAIN = 0.5  # seconds without an arrival, after which the missing packets count as lost


class _Ends:
    def __init__(
        self, sender: int, receiver: int, address: str, port: int, headers: int, seconds: float
    ) -> None:
        self.sender = socket.socket(fileno=sender)
        self.receiver = socket.socket(fileno=receiver)
        self.destination = (address, port)
        self.headers = headers
        self.seconds = seconds
        self.sent_at = array("d")
        self.left_at = array("d")  # which is later than ``sent_at`` after a stall
        self.delays = array("d")
        self.arrived = bytearray()
        self.distinct = self.duplicated = self.bits = 0
        self.probed = False
        self.padding = b""
        self.interval = 0.0
        self.due: float | None = None

    def serve(self) -> None:
        while True:
            pause = None if self.due is None else max(0.0, self.due - time.monotonic())
            readable = select.select([sys.stdin, self.receiver], [], [], pause)[0]
            self._receive()
            self._send_what_is_due()
            if sys.stdin in readable:
                if not (request := sys.stdin.readline()):
                    return
                name, *arguments = json.loads(request)
                print(json.dumps(getattr(self, name)(*arguments)), flush=True)

    def probe(self) -> bool:
        if not self.probed:
            self._send(_PROBE)
        return self.probed

    def pace(self, pps: float, size: int) -> None:
        self.interval = 1 / pps
        self.padding = bytes(size - self.headers - NUMBER.size)
        self.due = time.monotonic()

    def received(self) -> int:
        return self.distinct

    def progress(self) -> tuple[float, int]:
        self._receive()
        return time.monotonic(), self.bits

    def stop(self) -> dict[str, float | None]:
        self.due = None
        sent = len(self.sent_at)
        while self.distinct < sent and select.select([self.receiver], [], [], _DRAIN)[0]:
            self._receive()
        times = [*self.sent_at, self.sent_at[-1] + self.interval] if sent else [0.0]
        longest, run_start = 0.0, 0
        for number, arrived in enumerate(self.arrived):
            if arrived:
                run_start = number + 1
            else:
                longest = max(longest, times[number + 1] - times[run_start])
        return {
            "sent": sent,
            "lost": sent - self.distinct,
            "duplicated": self.duplicated,
            "longest_gap": longest,
            "bps": self.bits / (times[-1] - times[0]) if sent else 0.0,
            "delay": sum(self.delays) / len(self.delays) if self.delays else None,
            "max_delay": max(self.delays, default=None),
        }

    def _send_what_is_due(self) -> None:
        now = time.monotonic()
        if self.due is None or (self.sent_at and now > self.sent_at[0] + self.seconds):
            self.due = None
            return
        self.due = max(self.due, now - _CATCH_UP)
        while self.due <= now:
            self.left_at.append(time.monotonic())
            self._send(len(self.sent_at))
            self.sent_at.append(self.due)
            self.arrived.append(False)
            self.due += self.interval

    def _send(self, number: int) -> None:
        with contextlib.suppress(OSError):  # with the host's own link down, the packet is lost
            packet = NUMBER.pack(number) + self.padding
            self.sender.sendto(packet, socket.MSG_DONTWAIT, self.destination)

    def _receive(self) -> None:
        with contextlib.suppress(BlockingIOError, struct.error):
            while True:
                packet = self.receiver.recv(2048, socket.MSG_DONTWAIT)
                (number,) = NUMBER.unpack_from(packet)
                if not 0 <= number < len(self.arrived):
                    self.probed |= number == _PROBE
                elif self.arrived[number]:
                    self.duplicated += 1
                else:
                    self.arrived[number] = True
                    self.distinct += 1
                    self.delays.append(time.monotonic() - self.left_at[number])
                    self.bits += 8 * (len(packet) + self.headers)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        _Ends(*json.loads(sys.argv[1])).serve()
