"""Datagrams of any size from h1 to h2, which the sender's kernel fragments if it must."""

import socket
import time
from contextlib import suppress

from mininet_scenarios.lab.openvswitch import SO_RCVBUFFORCE

ROUNDS, ROUND = 100, 0.01


def shares_that_arrive(lab, *loads, ipv6=False):
    """Each load is a port, the size of its datagrams and a rate. They are sent for a second."""
    src, dst = lab.hosts["h1"], lab.hosts["h2"]
    family, address = (socket.AF_INET6, dst.ip6) if ipv6 else (socket.AF_INET, dst.ip)
    receivers, sent = [dst.open_socket(family) for _ in loads], [0] * len(loads)
    with src.open_socket(family) as sender:
        for receiver, (port, _, _) in zip(receivers, loads, strict=True):
            receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
            receiver.bind(("", port))
            receiver.settimeout(0.5)
        for number in range(1, ROUNDS + 1):
            for i, (port, size, rate) in enumerate(loads):
                while sent[i] * size * 8 < rate * number * ROUND:
                    sender.sendto(bytes(size), (address, port))
                    sent[i] += 1
            time.sleep(ROUND)
    return [_count(x, most) / most for x, most in zip(receivers, sent, strict=True)]


def _count(receiver, most):
    arrived = 0
    with receiver, suppress(TimeoutError):
        while arrived < most and receiver.recv(1):
            arrived += 1
    return arrived
