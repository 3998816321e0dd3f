"""Seeing the frames at a host's port as they are on the wire, with their tags."""

import contextlib
import errno
import socket
import struct

from mininet_scenarios.lab.openvswitch import SO_RCVBUFFORCE

_SOL_PACKET, _AUXDATA, _EVERY_PROTOCOL, _HAS_TAG = 263, 8, 3, 0x10


class Tap:
    def __init__(self, host):
        self._socket = host.open_socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
        self._socket.setsockopt(_SOL_PACKET, _AUXDATA, 1)
        self._socket.bind((host.port.name, _EVERY_PROTOCOL))
        self.fileno, self.close = self._socket.fileno, self._socket.close

    def take_frames(self):
        """What has passed since the last call: each frame, and whether it was sent from here."""
        with contextlib.suppress(BlockingIOError):
            while True:
                try:
                    frame, [(*_, extra)], _, address = self._socket.recvmsg(
                        2048, 64, socket.MSG_DONTWAIT
                    )
                except OSError as error:
                    if error.errno == errno.ENETDOWN:  # said once, when the link goes down
                        continue
                    raise
                status, tag, ethertype = struct.unpack("I12xHH", extra)
                if status & _HAS_TAG:  # the kernel has taken it off
                    frame = frame[:12] + struct.pack("!HH", ethertype, tag) + frame[12:]
                yield frame, address[2] == socket.PACKET_OUTGOING
