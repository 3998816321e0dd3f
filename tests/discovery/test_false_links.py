"""Probes that travel further than one cable, on real Open vSwitch."""

from pathlib import Path

import pytest

from mininet_scenarios import Lab, from_links, line, wait_until
from mininet_scenarios.lab.commands import run
from mininet_scenarios.lab.controller import RYU
from tests.discovery.wires import BROADCAST, frame, host_places, keep_quiet
from tests.faults.watching import QUICK, events, eventually, meet_hosts, metric, path

pytestmark = pytest.mark.lab


def links_up(lab, controller):
    links = [link for link in controller.topology()["links"] if link["state"] == "up"]
    return sorted(">".join(lab.names([x["src"]["dpid"], x["dst"]["dpid"]])) for x in links)


def let_probes_pass(controller, count=60):
    heard = metric(controller, "fitroute_packet_ins_total")
    wait_until(lambda: metric(controller, "fitroute_packet_ins_total") > heard + count, "probes")


@pytest.mark.long
def test_an_application_that_floods_lldp_makes_no_lasting_false_link():
    true_links = ["s1>s2", "s2>s1", "s2>s3", "s3>s2"]
    with Lab(line(3)) as lab:
        command = [*RYU, str(Path(__file__).with_name("lldp_flooder.py"))]
        controller = lab.start_controller(command, discover=False, **QUICK)
        eventually(lambda: links_up(lab, controller), true_links)  # s2 had none of our rules
        meet_hosts(lab, controller)

        controller.restart()
        eventually(lambda: links_up(lab, controller), true_links)
        let_probes_pass(controller)
        assert [event["type"] for event in events(controller, "link.")] == ["link.up"] * 4
        assert lab.pingall() == []


@pytest.fixture(scope="module")
def lab():
    """s1 and s2 have a cable. Other links go through a Linux bridge."""
    hosts = {"h1": "s1", "h2": "s2", "h3": "s3", "h4": "s4"}
    with Lab(from_links([("s1", "s2", 100)], hosts)) as lab:
        keep_quiet(lab)
        lab.start_controller(**QUICK)
        yield lab


@pytest.fixture
def plug(lab):
    """Plug port 9 of these switches into a plain bridge, which speaks IPv6 as Linux does."""
    plugged = []

    def plug(*switches):
        for name in switches:
            plugged.append(name)
            run("ip", "link", "add", f"{name}-br", "type", "veth", "peer", "name", f"br-{name}")
            for setting in ("accept_dad=0", "disable_ipv6=0"):
                run("sysctl", f"net.ipv6.conf.br-{name}.{setting}")
            run("ip", "link", "set", f"{name}-br", "up")
            port = ("--", "set", "Interface", f"{name}-br", "ofport_request=9")
            lab.vsctl("add-port", name, f"{name}-br", *port)
            run("ip", "link", "set", f"br-{name}", "master", "plain", "up")

    run("ip", "link", "add", "name", "plain", "up", "type", "bridge")
    yield plug
    for name in plugged:
        lab.vsctl("del-port", f"{name}-br")
        run("ip", "link", "del", f"{name}-br")
    run("ip", "link", "del", "plain")
    assert "Traceback" not in lab.controllers[0].log()


def test_a_link_with_a_plain_bridge_inside_is_found_and_carries_flows(lab, plug):
    controller = lab.controllers[0]
    run("ip", "link", "set", "plain", "down")  # it starts to forward after it has been heard
    plug("s2", "s3")
    eventually(lambda: {("s2", 9), ("s3", 9)} - {*host_places(lab, controller).values()}, set())
    run("ip", "link", "set", "plain", "up")
    eventually(lambda: links_up(lab, controller), ["s1>s2", "s2>s1", "s2>s3", "s3>s2"])
    flow = controller.request_flow("h1", "h3", "10M").expect(201)
    assert path(lab, flow) == ["s1", "s2", "s3"]
    assert lab.ping("h1", "h3", 3) == 3
    controller.remove_flow(flow["id"]).expect(204)


def test_switches_on_one_plain_bridge_make_no_loop_and_the_log_says_so(lab, plug):
    controller = lab.controllers[0]
    plug("s1", "s2", "s3", "s4")
    said = "Ports s1:9, s2:9, s3:9, s4:9 share a segment"
    wait_until(lambda: said in controller.log(), "the log to say so")
    assert links_up(lab, controller) == ["s1>s2", "s2>s1"]

    run("ip", "addr", "add", "10.0.0.99/8", "dev", "plain")  # a host on the segment
    run("sysctl", "net.ipv4.conf.all.arp_ignore=1")  # or the switches' own interfaces answer
    assert lab.hosts["h2"].ping("10.0.0.99", 3, 0.05, 2) == 3
    h1 = lab.hosts["h1"]
    with lab.capture("h1") as back, lab.capture("h2") as onward:
        h1.send(broadcast := frame(h1.mac, BROADCAST))
        let_probes_pass(controller)
        assert (back.frames().count(broadcast), onward.frames().count(broadcast)) == (0, 1)
    assert {place for place in host_places(lab, controller).values() if place[1] == 9} == {
        ("s1", 9)
    }

    for name in ("s1", "s4"):
        run("ip", "link", "set", f"br-{name}", "nomaster")
    eventually(lambda: links_up(lab, controller), ["s1>s2", "s2>s1", "s2>s3", "s3>s2"])
    assert events(controller, "link.unshared")
