"""Links measured over OpenFlow alone, by a controller that sees none of their interfaces.

::

    h1 - s1 ---------- 1 ---------- s2 - h2       Mbit/s; s1 > s4 has an MTU of 1450,
          |---- 10 --- s3 --- 10 ---|             and s4 > s5 only half the rate
          '- 100 - s4 - 100 - s5 ---'             s5 - s2 is not shaped
"""

import time

import pytest

from mininet_scenarios import Lab, fat_tree, from_links, wait_until
from mininet_scenarios.lab.commands import run
from tests.discovery.elsewhere import TOKEN, connect, controller_elsewhere
from tests.faults.watching import eventually, link
from tests.long import long

pytestmark = pytest.mark.lab
M = 10**6
SHORT, MIDDLE, LONG = ["s1", "s2"], ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]
SHAPED = [("s1", "s2", 1), ("s1", "s3", 10), ("s3", "s2", 10), ("s1", "s4", 100), ("s4", "s5", 100)]


@pytest.fixture(scope="module")
def started():
    """Also gives the frames that a host got, and the answer to a request made at once."""
    network = from_links([*SHAPED, ("s5", "s2", None)], {"h1": "s1", "h2": "s2"})
    with Lab(network) as lab, controller_elsewhere(lab) as controller:
        lab.reshape("s4", "s5", "50M", both=False)
        run("ip", "link", "set", lab.port("s1", "s4").name, "mtu", 1450)
        with lab.capture("h1") as capture:
            connect(lab, controller)
            wait_until(lambda: len(controller.topology()["links"]) == 12, "the links")
            early = controller.request_flow("s1", "s2", "70M", id="early")
            lab.wait_for_flooding(controller)
            frames = capture.frames()
        controller.remove_flow("early")
        yield lab, frames, early


@pytest.fixture
def lab(started):
    lab = started[0]
    yield lab
    for flow in lab.controllers[0].get("/v1/flows")["flows"]:
        lab.controllers[0].remove_flow(flow["id"]).expect(204)
    assert "Traceback" not in lab.controllers[0].log()


@pytest.fixture
def controller(lab):
    return lab.controllers[0]


def errors(lab, controller):
    """By what share each shaped link's capacity is wrong."""
    found = {(x["src"]["dpid"], x["src"]["port"]): x for x in controller.topology()["links"]}
    ports = (x.src for x in lab.wiring.trunks() if x.src in lab.wiring.capacities)
    shown = {port: found[lab.dpid(port.node), port.number]["capacity_bps"] for port in ports}
    return {port.name: abs(x / lab.wiring.capacities[port] - 1) for port, x in shown.items()}


def wait_for_rates(lab, controller, within, timeout=40):
    def wrong():
        return {name: error for name, error in errors(lab, controller).items() if error > within}

    try:
        wait_until(lambda: not wrong(), "the rates", timeout, 0.2)
    except TimeoutError:
        assert not wrong()


def forget(lab, controller, src, dst):
    path = f"/v1/ports/{lab.dpid(src)}/{lab.port(src, dst).number}/link"
    controller.call("DELETE", path).expect(204)


@pytest.mark.long
@pytest.mark.parametrize("load", [0, 0.5])
def test_links_of_1_to_100_megabits_read_within_5_percent_inside_10_seconds(load):
    """An earlier controller leaves the rules that carry the load, and no store. This comes
    before the tests that share a lab, since only one can be open."""
    rates = [1, 2.7, 10, 37, 100]
    links = [(f"s{n}", f"s{n + 5}", rate) for n, rate in enumerate(rates, 1)]
    with Lab(from_links(links, {f"h{n}": f"s{n}" for n in range(1, 11)})) as lab:
        earlier = lab.start_controller()
        for n, rate in enumerate(rates if load else [], 1):
            lab.stream(f"h{n}", f"h{n + 5}", rate * load * M).wait_for(20)
        earlier.kill()
        with controller_elsewhere(lab) as controller:
            connect(lab, controller)
            begun = time.monotonic()
            lab.wait_for_discovery(controller)
            wait_for_rates(lab, controller, within=0.05, timeout=10)
            assert time.monotonic() - begun < 10


def distant_links():
    network = from_links([], {"h1": "s1"})
    for n, rate in enumerate([1, 10, 37, 100], 1):
        network.addLink(f"s{n}", network.addSwitch(f"s{n + 1}"), bw=rate, delay="30ms")
    return network


@pytest.mark.long
@pytest.mark.parametrize("network", [lambda: fat_tree(4, bw=10), distant_links])
def test_many_links_or_distant_ones_are_read_inside_10_seconds_too(network):
    with Lab(network()) as lab, controller_elsewhere(lab) as controller:
        connect(lab, controller)
        begun = time.monotonic()
        lab.wait_for_discovery(controller)
        wait_for_rates(lab, controller, within=0.05, timeout=10)
        assert time.monotonic() - begun < 10


def test_no_rate_is_promised_before_it_is_measured_and_no_host_sees_the_measuring(started):
    _, frames, early = started
    assert early.expect(409)["code"] in ("no_capacity", "unreachable")
    assert frames
    assert [frame for frame in frames if frame.endswith(b"fitroute burst")] == []


def test_each_direction_is_measured_and_each_rate_takes_its_path(lab, controller):
    wait_for_rates(lab, controller, within=0.15)
    found = link(lab, controller, "s1", "s4")
    assert (found["capacity_source"], found["verified"], found["mtu"]) == ("measured", True, 1450)
    assert link(lab, controller, "s1", "s2")["mtu"] == 1500
    for rate, path in [("800k", SHORT), ("8M", MIDDLE), ("40M", LONG)]:
        route = controller.get("/v1/routes", src="s1", dst="s2", rate=rate)["route"]
        assert (lab.names(route["switches"]), route["verified"]) == (path, path != LONG)


def test_a_link_too_fast_to_measure_keeps_its_claim_unverified(lab, controller):
    def shown():
        found = link(lab, controller, "s5", "s2")
        return found["capacity_bps"], found["capacity_source"], found["verified"]

    eventually(shown, (10**10, "port_speed", False))
    options = ("--url", controller.url, "--token", TOKEN)
    assert "port_speed, unverified" in run("fitroute", "topology", *options)
    assert "The route is unverified" in run("fitroute", "route", "s5", "s2", "1G", *options)


@pytest.mark.parametrize("is_strict", [False, long(True)])
def test_a_link_is_measured_beside_a_flow_that_loses_nothing(lab, controller, is_strict):
    """A link that has never been measured keeps its flows when its override ends."""
    ends, wanted = ("s1", "s3"), 10 * M
    path = f"/v1/ports/{lab.dpid('s1')}/{lab.port(*ends).number}/capacity"
    controller.call("PUT", path, {"capacity": wanted}).expect(200)
    lab.cut(*ends)
    eventually(lambda: link(lab, controller, *ends)["state"], "down")
    forget(lab, controller, *ends)
    lab.restore(*ends)
    lab.wait_for_discovery(controller)
    controller.request_flow("h1", "h2", "5M", id="kept", avoid=["s4", "s1-s2"]).expect(201)
    with lab.stream("h1", "h2", "4.9M") as stream:
        stream.wait_for(100)
        controller.call("DELETE", path).expect(204)
        eventually(lambda: link(lab, controller, *ends)["capacity_source"], "measured")
        stream.wait_for(100)
    wait_for_rates(lab, controller, within=0.05 if is_strict else 0.15)
    assert lab.names(controller.flow("kept")["route"]["switches"]) == MIDDLE
    assert stream.stop().lost <= (0 if is_strict else stream.stop().sent // 10)


def test_a_measured_rate_outlasts_a_restart(lab, controller):
    wait_for_rates(lab, controller, within=0.15)
    controller.request_flow("s1", "s2", "5M", id="kept").expect(201)  # a write, so all is stored
    before, start = link(lab, controller, "s1", "s3"), len(controller.log())
    controller.restart()
    lab.wait_for_discovery(controller)
    assert link(lab, controller, "s1", "s3")["capacity_bps"] == before["capacity_bps"]
    assert "not known yet" not in controller.log()[start:]
    assert "is up at 10 Mbit/s (measured)" in controller.log()[start:]
