"""Links that carry less than they say, or lose frames, on Open vSwitch.

::

    h1, h3 - s1 - s2 - s3 - h2, h4      s1-s2 is shaped to 8M and said to be 10M
    h5, h7 - s4 - s5 - h6, h8           loses 4% on the wire
    h9 - s6 - s7 - h10                  loses 30% on the wire
"""

import json
import time

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from mininet_scenarios.lab.commands import run
from tests.long import long

pytestmark = pytest.mark.lab
M = 10**6


@pytest.fixture(scope="module")
def running():
    homes = {1: 1, 3: 1, 2: 3, 4: 3, 5: 4, 7: 4, 6: 5, 8: 5, 9: 6, 10: 7}
    hosts = {f"h{host}": f"s{switch}" for host, switch in homes.items()}
    network = from_links([("s1", "s2", 8), ("s2", "s3", 10)], hosts)
    network.addLink("s4", "s5", bw=10, loss=4)
    network.addLink("s6", "s7", bw=10, loss=30)
    with Lab(network, queues=False) as lab:
        controller = lab.start_controller()
        for host in lab.hosts.values():
            host.announce()
        wait_until(lambda: len(controller.topology()["hosts"]) == len(hosts), "the hosts")
        yield lab


@pytest.fixture
def lab(running):
    controller = running.controllers[0]
    running.reshape("s1", "s2", "8M")
    path = f"/v1/ports/{running.dpid('s1')}/{running.port('s1', 's2').number}/capacity"
    controller.call("PUT", path, {"capacity": "10M"}).expect(200, 204)
    yield running
    for flow in controller.get("/v1/flows")["flows"]:
        controller.remove_flow(flow["id"]).expect(204)
    controller.call("DELETE", path).expect(200, 204)
    assert "Traceback" not in controller.log()


def link(lab, src, dst):
    port = {"dpid": lab.dpid(src), "port": lab.port(src, dst).number}
    return next(x for x in lab.controllers[0].topology()["links"] if x["src"] == port)


def events_about(lab, src):
    lines = lab.controllers[0].get("/v1/events", recent=2000, follow="false").splitlines()
    events = [json.loads(line[5:]) for line in lines if line.startswith("data:")]
    return [x["type"] for x in events if "link" in x and x["link"]["src"]["dpid"] == lab.dpid(src)]


def rate_of(stream, seconds):
    start, before = stream.progress()
    time.sleep(seconds)
    end, after = stream.progress()
    return (after - before) / (end - start)


@pytest.mark.long
def test_best_effort_traffic_pays_for_a_shortfall_until_the_link_recovers(lab):
    controller = lab.controllers[0]
    with lab.stream("h3", "h4", "20M"), lab.stream("h1", "h2", "5M") as reserved:
        controller.request_flow("h1", "h2", "5M", id="kept").expect(201)
        time.sleep(5)  # the time that it is allowed
        assert rate_of(reserved, 2) > 0.97 * 5 * M

        short = link(lab, "s1", "s2")
        assert short["capacity_bps"] == pytest.approx(8 * M, rel=0.04)
        assert short["capacity_bps"] + short["shortfall_bps"] == 10 * M
        metrics = controller.get("/metrics").splitlines()
        shown = [float(x.split()[-1]) for x in metrics if x.startswith("fitroute_link_shortfall")]
        assert sum(shown) == max(shown) == short["shortfall_bps"]
        assert "Mbit/s short" in run("fitroute", "topology", "--url", controller.url)
        assert "link.shortfall" in events_about(lab, "s1")
        assert "link.shortfall" not in events_about(lab, "s2"), "the next link was blamed"
        assert controller.flow("kept")["state"] == "active"

        lab.reshape("s1", "s2", "10M")
        wait_until(lambda: link(lab, "s1", "s2")["capacity_bps"] == 10 * M, "recovery", 30, 0.2)
    assert events_about(lab, "s1")[-1] == "link.recovered"


@pytest.mark.long
def test_a_shortfall_outlasts_idleness_and_a_restart_until_a_train_disproves_it(lab):
    controller = lab.controllers[0]
    controller.request_flow("h1", "h2", "5M", id="kept").expect(201)
    with lab.stream("h3", "h4", "20M"), lab.stream("h1", "h2", "5M"):
        wait_until(lambda: link(lab, "s1", "s2")["shortfall_bps"], "the shortfall", 20, 0.2)
    controller.remove_flow("kept").expect(204)
    controller.restart()
    lab.wait_for_discovery(controller)
    time.sleep(4)  # trains are sent meanwhile, and find it as slow as before
    assert link(lab, "s1", "s2")["capacity_bps"] == pytest.approx(8 * M, rel=0.06)
    lab.reshape("s1", "s2", "10M")
    wait_until(lambda: link(lab, "s1", "s2")["capacity_bps"] == 10 * M, "recovery", 40, 0.2)


@pytest.mark.parametrize("least", [0.7, long(0.97)])
def test_reservations_that_no_longer_fit_are_repaired(lab, least):
    controller = lab.controllers[0]
    controller.request_flow("h1", "h2", "5M", id="strong", priority=5).expect(201)
    controller.request_flow("h3", "h4", "4.5M", id="weak").expect(201)
    with lab.stream("h1", "h2", "5M") as strong, lab.stream("h3", "h4", "4.5M"):
        wait_until(lambda: controller.flow("weak")["state"] == "waiting", "the repair", 20, 0.2)
        strong.wait_for(200)
        assert rate_of(strong, 1.5) > least * 5 * M
    assert controller.flow("strong")["state"] == "active"


@pytest.mark.long
def test_loss_on_the_wire_counts_only_if_it_is_heavy(lab):
    controller = lab.controllers[0]
    controller.request_flow("h5", "h6", "5M", id="light").expect(201)
    with lab.stream("h7", "h8", "20M") as flood, lab.stream("h5", "h6", "5M"):
        # While it is idle, so lossy a link now and then misses enough probes to be withdrawn.
        with lab.stream("h9", "h10", "5M", wait=False):
            wait_until(lambda: (link(lab, "s6", "s7")["load_bps"] or 0) > M, "traffic", 20, 0.2)
            controller.request_flow("h9", "h10", "5M", id="heavy").expect(201)
            wait_until(lambda: controller.flow("heavy")["state"] == "waiting", "repair", 20, 0.2)
        assert link(lab, "s6", "s7")["capacity_bps"] == pytest.approx(3.5 * M, rel=0.25)

        def is_undone():  # the light loss is first met with a cut, which may be a deep one
            return rate_of(flood, 3) > 3.5 * M and not link(lab, "s4", "s5")["shortfall_bps"]

        wait_until(is_undone, "the cut to be undone", 25)
    assert controller.flow("light")["state"] == "active"
