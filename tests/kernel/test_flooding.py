"""Multicast and unknown unicast, which the kernel copies to several ports."""

import os
import socket
import time
from collections import Counter

import pytest

from mininet_scenarios import wait_until

pytestmark = pytest.mark.lab
PORT, PAYLOAD, RATE, SECONDS = 5000, 1400, 8_000_000, 2


def test_unknown_unicast_reaches_each_host_once_with_the_controller_frozen(lab, controller):
    sender = lab.hosts["h1"]
    frame = bytes.fromhex(f"020000007777{sender.mac}88b5".replace(":", "")) + os.urandom(46)
    controller.freeze()
    try:
        with lab.capture("h2") as far, lab.capture("h3") as near:
            sender.send(frame)
            wait_until(lambda: frame in far.frames() and frame in near.frames(), "the frame")
            assert lab.ping("h1", "h2", count=20) == 20  # time for a copy to come round a loop
            assert (far.frames().count(frame), near.frames().count(frame)) == (1, 1)
    finally:
        controller.thaw()


def joined(host, family, group):
    member = host.open_socket(family)
    if family == socket.AF_INET:
        option = (socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP)
        interface = socket.inet_aton(host.ip)
    else:
        option, interface = (socket.IPPROTO_IPV6, socket.IPV6_JOIN_GROUP), bytes(4)
    member.setsockopt(*option, socket.inet_pton(family, group) + interface)
    return member


@pytest.mark.parametrize("group", ["239.1.1.1", "ff15::1:1"])
def test_a_multicast_stream_reaches_those_who_joined_once(lab, controller, group):
    family = socket.AF_INET6 if ":" in group else socket.AF_INET
    sender, count = lab.hosts["h1"], RATE * SECONDS // 8 // PAYLOAD
    with (
        sender.open_socket(family) as source,
        joined(lab.hosts["h2"], family, group),
        joined(lab.hosts["h3"], family, group),
        lab.capture("h2") as far,
        lab.capture("h3") as near,
        lab.capture("h4") as bystander,
    ):
        source.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, sender.port.name.encode())

        def send(word, number=0):
            source.sendto(number.to_bytes(PAYLOAD - len(word)) + word, (group, PORT))

        def got(capture, word):
            return Counter(frame[-8:] for frame in capture.frames() if frame.endswith(word))

        def both_get(word):
            send(word)
            return got(far, word) and got(near, word)

        wait_until(lambda: both_get(b"open"), "the joins to take effect", interval=0.1)
        controller.freeze()
        try:
            began = time.monotonic()
            for number in range(count):
                time.sleep(max(0, began + number * SECONDS / count - time.monotonic()))
                send(b"data", number)
            wait_until(lambda: both_get(b"last"), "the end of the stream", interval=0.1)
        finally:
            controller.thaw()
        copies = [Counter(got(each, b"data").values()) for each in (far, near, bystander)]
    print(f"Of {count} packets, the members got {copies[0][1]} and {copies[1][1]} once")
    assert copies == [{1: count}, {1: count}, {}]
