"""Two switches with one dpid, an etcd that goes back in time, and switches that refuse us."""

import socket
import struct

import pytest

from mininet_scenarios import Lab, line, wait_until
from mininet_scenarios.etcd import EtcdCluster
from mininet_scenarios.lab.controller import RYU
from tests.discovery.wires import keep_quiet
from tests.faults.proxy import Proxy
from tests.faults.watching import (
    PATIENCE,
    QUICK,
    events,
    eventually,
    last_event,
    meet_hosts,
    runs_as_a_flow,
    switch_states,
    udp,
    wait_until_confirmed,
)
from tests.openflow import messages

pytestmark = [pytest.mark.lab, pytest.mark.slow]

ROLE_REQUEST, MASTER = 24, 2
BOTH_UP = {"s1": "up", "s2": "up"}


@pytest.fixture(scope="module")
def etcd():
    with EtcdCluster(1) as etcd:
        yield etcd


@pytest.fixture(scope="module")
def lab(etcd):
    """With ofctl_rest, whose own list of switches would hang up on the first of two."""
    with Lab(line(2)) as lab:
        keep_quiet(lab)  # a router solicitation would add an event, for its address
        apps, settings = [*RYU, "ryu.app.ofctl_rest"], {"store": etcd.location(), **QUICK}
        controller = lab.start_controller(apps, connect=False, switch_timeout=1, **settings)
        with Proxy(controller.openflow_port) as lab.proxy:
            lab.connect(lab.proxy.target)
            lab.wait_for_discovery(controller)
            meet_hosts(lab, controller)
            controller.request_flow("h1", "h2", "5M", id="f", match=udp(5001)).expect(201)
            yield lab


def readiness(controller):
    return controller.call("GET", "/readyz").body.get("detail", "ready").partition(" The log")[0]


def add_spare(lab, controller):
    settings = ("datapath_type=netdev", f"other-config:datapath-id={lab.dpid('s1')}")
    lab.vsctl("add-br", "spare", "--", "set", "Bridge", "spare", *settings)
    lab.vsctl("set-controller", "spare", controller.target)


def test_a_second_switch_with_a_live_dpid_is_refused(lab, controller):
    since = last_event(controller)
    with lab.stream("h1", "h2", port=5001) as stream:
        add_spare(lab, controller)
        try:
            wait_until(lambda: events(controller, "switch", since), "the conflict", PATIENCE)
            assert runs_as_a_flow(lab, stream, "s1")
            stream.wait_for(1500)  # by now it has tried again
        finally:
            lab.vsctl("del-br", "spare")
    [event] = events(controller, "", since)
    assert (event["type"], event["dpid"]) == ("switch.conflict", lab.dpid("s1"))
    assert stream.stop().lost == 0


def test_a_dpid_whose_holder_no_longer_answers_goes_to_the_newcomer(lab, controller):
    since = last_event(controller)
    lab.proxy.silence(lab.dpid("s1"))
    try:
        lab.vsctl("set-controller", "s1", lab.proxy.target, controller.target)
        wait_until(lambda: events(controller, "switch.disconnected", since), "the end", PATIENCE)
        eventually(lambda: switch_states(controller), BOTH_UP)
        controller.change_flow("f", rate="6M").expect(200)
    finally:
        lab.proxy.mend()
        lab.reconnect("s1")
    eventually(lambda: controller.call("PATCH", "/v1/flows/f", {"rate": "5M"}).status, 200)


def test_it_is_not_ready_while_a_switch_refuses_it_and_then_takes_control(lab, controller):
    def refuses_roles(wire, message):
        wire.refuse(message, b"\0\x0b\0\1") if message[1] == ROLE_REQUEST else wire.forward(message)

    eventually(lambda: readiness(controller), "ready")
    lab.proxy.afflict(lab.dpid("s2"), refuses_roles)
    depose(lab, "s2", 10**9)
    eventually(lambda: readiness(controller), "1 of the switches refuse this controller.")
    assert controller.get("/healthz")["role"] == "leader"
    lab.proxy.mend()
    eventually(lambda: readiness(controller), "ready")
    eventually(lambda: controller.call("PATCH", "/v1/flows/f", {"rate": "4M"}).status, 200)


def depose(lab, switch, generation):
    """Be the master for a moment, as a leader from etcd's lost future was."""
    with socket.socket(socket.AF_UNIX) as other, other.makefile("rb") as stream:
        other.connect(f"/run/openvswitch/{switch}.mgmt")
        request = messages.message(ROLE_REQUEST, struct.pack("!I4xQ", MASTER, generation))
        other.sendall(messages.SAMPLES["hello"] + request)
        while (header := stream.read(8))[1] != ROLE_REQUEST + 1:
            assert header[1] != messages.ERROR
            stream.read(int.from_bytes(header[2:4]) - 8)


@pytest.mark.long
def test_it_controls_the_switches_after_etcd_is_restored(lab, controller, etcd):
    def restart_and_change(rate):
        controller.stop()
        controller.start()
        eventually(lambda: controller.call("PATCH", "/v1/flows/f", {"rate": rate}).status, 200)
        wait_until_confirmed(controller)

    snapshot = etcd.snapshot()
    for rate in range(1, 20):
        eventually(
            lambda x=rate: controller.call("PATCH", "/v1/flows/f", {"rate": f"{x}M"}).status, 200
        )
    restart_and_change("7M")
    etcd.restore(snapshot)
    restart_and_change("8M")
    assert any("rate=8000" in meter for meter in lab.meters("s1"))
    assert readiness(controller) == "ready"
