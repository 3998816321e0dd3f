"""What is read of links on this machine, and what is remembered of them, on Open vSwitch.

::

    h1 - s1 - s2 - h2      every link has 15 Mbit/s
          '- s3 -'
"""

import pytest

from mininet_scenarios import Lab, from_links
from mininet_scenarios.lab.commands import run
from tests.faults.watching import eventually, link

pytestmark = pytest.mark.lab
M = 10**6
TBF = "tbf rate {}mbit burst 15k limit 30k"


@pytest.fixture(scope="module")
def running():
    links = [("s1", "s2", 15), ("s1", "s3", 15), ("s3", "s2", 15)]
    with Lab(from_links(links, {"h1": "s1", "h2": "s2"}, host_bw=15)) as lab:
        lab.start_controller()
        assert lab.ping("h1", "h2")
        yield lab


@pytest.fixture
def lab(running):
    yield running
    assert "Traceback" not in running.controllers[0].log()


@pytest.fixture
def controller(lab):
    return lab.controllers[0]


def host(lab, controller, name):
    return next(x for x in controller.topology()["hosts"] if x["mac"] == lab.hosts[name].mac)


def widest(controller):
    """From h1 to h2, and back."""
    refusals = (controller.request_flow(*ends, "1G") for ends in (("h1", "h2"), ("h2", "h1")))
    return [each.expect(409)["max_rate_bps"] for each in refusals]


def fitroute(controller, *words):
    return run("fitroute", *words, "--url", controller.url)


def test_each_direction_of_a_hosts_link_has_its_own_shaper_or_override(lab, controller):
    lab.reshape("h1", "s1", "3M", both=False)
    eventually(lambda: widest(controller), [3 * M, 15 * M])
    found = host(lab, controller, "h1")
    assert (found["capacity_in_bps"], found["capacity_bps"]) == (3 * M, 15 * M)

    fitroute(controller, "capacity", "set", "s1:1", "2M", "--direction", "in")
    assert widest(controller) == [2 * M, 15 * M]
    assert "2 Mbit/s from, 15 Mbit/s to" in fitroute(controller, "topology")
    path = "/v1/ports/s1/1/capacity"
    controller.call("PUT", path, {"capacity": "9M", "direction": "out"}).expect(200)
    assert widest(controller) == [2 * M, 9 * M]
    controller.call("DELETE", path, params={"direction": "in"}).expect(204)
    assert widest(controller) == [3 * M, 9 * M]
    controller.call("DELETE", path).expect(204)
    lab.reshape("h1", "s1", "15M", both=False)
    eventually(lambda: widest(controller), [15 * M, 15 * M])


def test_a_shaper_is_found_under_another_root_qdisc(lab, controller):
    name = lab.port("s3", "s1").name
    run("ethtool", "-L", name, "tx", 2)
    lines = [f"qdisc del dev {name} root", f"qdisc add dev {name} root handle 7: mq"]
    lines += [f"qdisc add dev {name} parent 7:{queue} {TBF.format(4)}" for queue in (1, 2)]
    run("tc", "-batch", "-", stdin="\n".join(lines) + "\n")
    eventually(lambda: link(lab, controller, "s3", "s1")["capacity_bps"], 4 * M)


def test_the_mtu_of_each_link_is_followed(lab, controller):
    def mtus():
        trunks = (link(lab, controller, *ends)["mtu"] for ends in (("s1", "s2"), ("s1", "s3")))
        return [*trunks, host(lab, controller, "h2")["mtu"]]

    def set_mtus(trunk, of_host):
        for port in (lab.port("s1", "s2"), lab.port("s2", "s1")):
            run("ip", "link", "set", port.name, "mtu", trunk)
        lab.hosts["h2"].run("ip", "link", "set", lab.hosts["h2"].port.name, "mtu", of_host)

    eventually(mtus, [1500, 1500, 1500])
    for trunk, of_host in [(1450, 1400), (9000, 1500), (1500, 1500)]:
        set_mtus(trunk, of_host)
        eventually(mtus, [trunk, 1500, of_host])


def test_a_cut_link_is_still_down_after_a_restart_until_it_is_forgotten(lab, controller):
    def states():
        return sorted(x["state"] for x in controller.topology()["links"])

    def restart():
        controller.call("DELETE", "/v1/switches/s1/drain").expect(204)  # a write, so all is stored
        controller.restart()
        lab.wait_for_discovery(controller)

    lab.cut("s1", "s2")
    eventually(states, ["down"] * 2 + ["up"] * 4)
    restart()
    assert states() == ["down"] * 2 + ["up"] * 4
    fitroute(controller, "forget", "s1-s2")
    assert states() == ["up"] * 4
    restart()
    assert states() == ["up"] * 4
    lab.restore("s1", "s2")
    eventually(states, ["up"] * 6)
