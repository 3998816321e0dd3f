"""One flow's bursts cost another nothing, on a link of 10 Mbit/s whose plain queue holds 50 ms."""

import re
import time

import pytest

from mininet_scenarios import Lab, line
from tests.faults.watching import meet_hosts
from tests.long import long

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module", params=[False, long(True)], ids=["meters", "queues"])
def running(request):
    with Lab(line(2, bw=10), queues=request.param) as lab:
        meet_hosts(lab, lab.start_controller())
        yield lab


@pytest.fixture
def lab(running):
    controller = running.controllers[0]
    controller.request_flow("h1", "h2", "3M", id="steady").expect(201)
    controller.request_flow("h3", "h4", "6.5M", id="bursty").expect(201)
    yield running
    for flow in "steady", "bursty":
        controller.remove_flow(flow).expect(204)


def send_burst(lab):
    """200 ms of the second flow's rate, at once."""
    with lab.hosts["h3"].open_socket() as sender:
        for _ in range(107):
            sender.sendto(bytes(1472), (lab.hosts["h4"].ip, 9))


def overflowed(lab):
    shown = lab.net.get("s1").cmd("tc -s qdisc show dev", lab.port("s1", "s2").name)
    return int(re.search(r"dropped (\d+)", shown)[1])


@pytest.mark.parametrize("refills", [False, long(True)])
def test_a_flows_bursts_never_overflow_the_queue_that_it_shares(lab, refills):
    """A switch refills a meter's bucket whenever its rate is changed."""
    before = overflowed(lab)
    with lab.stream("h1", "h2", "2.7M") as steady:
        for _ in range(8):
            send_burst(lab)
            for rate in ("6.4M", "6.5M") * refills:
                lab.controllers[0].call("PATCH", "/v1/flows/bursty", {"rate": rate}).expect(200)
                send_burst(lab)
            time.sleep(0.3)
    delivery = steady.stop()
    assert overflowed(lab) == before
    assert delivery.sent > 400
    assert delivery.lost <= (0 if refills else delivery.sent // 10)  # to its own meter, if stalled
