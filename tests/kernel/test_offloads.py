"""Best-effort traffic in offloaded super-packets, beside a flow.

The kernel's meters count a super-packet's headers once, and the wire carries them with every
segment. A meter at all that the flow leaves would overfill the link, whose queue holds 50 ms.
"""

import re
import socket
import statistics
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mininet_scenarios.networks import SHORT

pytestmark = pytest.mark.lab
SECONDS = 6
FRAME, UDP_PAYLOAD = 1514, 1472
UDP_SEGMENT = 103


def tcp_streams(lab):
    for each in [lab.start_iperf("h3", "h4", tcp=True, seconds=SECONDS) for _ in range(8)]:
        each.result()


def udp_batches(lab):
    """Eight datagrams a call, as QUIC servers send. Unlike TCP's, these stay large under loss."""
    with lab.hosts["h3"].open_socket() as sender, lab.hosts["h4"].open_socket() as sink:
        sink.bind((lab.hosts["h4"].ip, 0))
        sender.setsockopt(socket.IPPROTO_UDP, UDP_SEGMENT, UDP_PAYLOAD)
        for _ in range(SECONDS * 200):
            sender.sendto(bytes(8 * UDP_PAYLOAD), sink.getsockname())
            time.sleep(1 / 200)


def sent_by_h3(lab):
    """Packets and bytes so far. A super-packet counts as one."""
    dump = lab.ofctl("dump-ports", "s1", lab.port("s1", "h3").number)
    return [int(x) for x in re.search(r"rx pkts=(\d+), bytes=(\d+)", dump).groups()]


def round_trip_ms(lab):
    answers = lab.hosts["h1"].run("ping", "-n", "-c", 20, "-i", 0.1, lab.hosts["h2"].ip)
    return statistics.median(map(float, re.findall(r"time=([\d.]+) ms", answers)))


@pytest.mark.parametrize("best_effort", [tcp_streams, udp_batches])
@pytest.mark.parametrize("shaper", ["queues", "meters"])
def test_super_packets_take_nothing_from_a_flow(lab, controller, best_effort):
    controller.request_flow("h1", "h2", "2M").expect(201)
    before = sent_by_h3(lab)
    with (
        lab.stream("h1", "h2", "2M") as reserved,
        lab.watch() as traffic,
        ThreadPoolExecutor(1) as background,
    ):
        sending = background.submit(best_effort, lab)
        time.sleep(SECONDS / 2)  # for the queue to fill, if it is going to
        delay = round_trip_ms(lab)
        sending.result()
    packets, size = (b - a for a, b in zip(before, sent_by_h3(lab), strict=True))
    delivery, passed = reserved.stop(), traffic.carried("s2", "h4") * 8 / SECONDS
    print(
        f"The flow lost {delivery.lost} of {delivery.sent}, with a round trip of {delay:.1f} ms. "
        f"Best-effort traffic got {passed / 1e6:.1f} Mbit/s, in packets of {size // packets} bytes."
    )
    assert traffic.path("h3", "h4") == SHORT
    assert size / packets > FRAME, "there were no super-packets"
    assert passed > 6e6
    assert delivery.lost == 0
    assert delay < 25
