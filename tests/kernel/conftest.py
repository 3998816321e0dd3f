"""One lab on the kernel datapath for all of these tests: under qemu, a controller starts slowly.

h1, h3 - s1 ---------- 10 ---------- s2 - h2, h4
          |---- 20 --- s3 --- 20 ----|
          '- 15 - s4 - 15 - s5 - 15 -'          (Mbit/s)

A run under qemu takes 5 to 6 minutes. One gave these figures, by the guest's clock, on Linux 6.1:

- Flows get 99.8% of their rate or more. Policed to 4 Mbit/s, UDP gets 4.00 and TCP 4.05.
- With 4 of 10 Mbit/s reserved beside a flood of 20, the flow loses nothing and the flood gets 5.5.
- Beside super-packets a flow loses nothing, and its median round trip is under 0.1 ms.
- A cut loses 56 ms of traffic; 6 to 7 ms for a protected flow, with the controller dead.
- A bond's host is reached within 0.2 s of a move, and steered TCP has the widest way after 5 s.
"""

from itertools import pairwise

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from mininet_scenarios.networks import LONG, SHORT, WIDE
from tests.ethernet.machines import Machines
from tests.faults.watching import eventually
from tests.kernel.shapers import shape


@pytest.fixture(scope="session")
def running():
    ways = [(SHORT, 10), (WIDE, 20), (LONG, 15)]
    links = [(*ends, bw) for way, bw in ways for ends in pairwise(way)]
    with Lab(
        from_links(links, {"h1": "s1", "h2": "s2", "h3": "s1", "h4": "s2"}), kernel=True
    ) as lab:
        lab.start_controller(steering=False)  # so that floods stay beside the flows
        lab.shaper = "queues"
        yield lab


@pytest.fixture
def shaper():
    """How links are shaped. A test may be parametrized with those of shapers.py."""
    return "queues"


@pytest.fixture
def lab(running, shaper):
    """The lab with a controller, every link up, and nothing reserved."""
    [controller] = running.controllers
    if running.shaper != shaper:
        shape(running, shaper)
        running.shaper = shaper
    for link in running.wiring.trunks():
        running.restore(link.src.node, link.dst.node)
    if not controller.running:
        controller.start()
    running.wait_for_discovery(controller)
    for flow in controller.get("/v1/flows")["flows"]:
        controller.remove_flow(flow["id"]).expect(204)
    isolation = "meter" if shaper == "meters" else "queue"
    expected = {(rate * 10**6, isolation) for rate in (10, 15, 20)}
    eventually(
        lambda: {(x["capacity_bps"], x["isolation"]) for x in controller.topology()["links"]},
        expected,
    )
    wait_until(lambda: not running.pingall(), "the hosts to reach each other", 30)
    yield running
    assert "Traceback" not in controller.log()


@pytest.fixture
def controller(lab):
    return lab.controllers[0]


@pytest.fixture
def machines(lab):
    with Machines(lab) as machines:
        yield machines
