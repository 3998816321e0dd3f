"""Access ports on real Open vSwitch, as its database or a user sets them. The comparison with a
plain bridge in ``differential`` covers what each kind of port does with each kind of frame."""

import threading
from contextlib import ExitStack, contextmanager
from functools import partial

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from tests.discovery.wires import keep_quiet
from tests.ethernet.machines import Machines
from tests.faults.watching import events, eventually, remove_flows, wait_until_confirmed

pytestmark = [pytest.mark.lab, pytest.mark.slow]

HOSTS = {"h1": "s1", "h2": "s2", "h3": "s1", "h4": "s2"}
TAGS = {"h1": 10, "h2": 10, "h3": 20, "h4": 20}


def path_of(lab, host):
    return f"/v1/ports/{HOSTS[host]}/{lab.port(HOSTS[host], host).number}/vlans"


@contextmanager
def asking(lab, src, listener):
    """The host sends ARP requests all the while, and until the listener has had 100 more. The set
    then holds all who have had any, or the controller's own questions for that address."""
    request, heard, done = lab.hosts[src].arp_request(f"10.9.9.{src[1:]}"), set(), threading.Event()

    def ask():
        while not done.wait(0.005):
            lab.hosts[src].send(request)

    def count(name):
        return sum(request[38:42] == x[38:42] for x in captures[name].frames())

    with ExitStack() as stack:
        captures = {x: stack.enter_context(lab.capture(x)) for x in HOSTS if x != src}
        (thread := threading.Thread(target=ask)).start()
        stack.callback(thread.join)
        stack.callback(done.set)
        yield heard
        before = count(listener)
        wait_until(lambda: count(listener) > before + 100, f"{listener} to hear {src}", 30)
        heard.update(filter(count, captures))


@pytest.fixture(scope="module")
def running():
    with Lab(from_links([("s1", "s2", 100)], HOSTS)) as lab:
        keep_quiet(lab)
        for host, tag in TAGS.items():
            lab.vsctl("set", "Port", lab.port(HOSTS[host], host).name, f"tag={tag}")
        with asking(lab, "h1", "h2") as lab.heard_at_first:
            lab.start_controller(audit_interval=1)
        yield lab


@pytest.fixture
def lab(running):
    yield running
    remove_flows(controller := running.controllers[-1])
    assert "Traceback" not in controller.log()
    assert not events(controller, "switch.drift") + events(controller, "switch.refusing")


def test_no_frame_crosses_a_vlan_as_the_switches_connect(lab):
    assert lab.heard_at_first == {"h2"}
    unanswered = set(lab.pingall(timeout=1))
    assert unanswered == {(a, b) for a in TAGS for b in TAGS if TAGS[a] != TAGS[b]}


def test_no_frame_crosses_a_vlan_as_a_port_is_added(lab):
    port = lab.port("s1", "h3")
    lab.ovs.remove_ports(port)
    eventually(lambda: len(lab.controllers[0].get("/v1/vlans")["ports"]), 3)
    with asking(lab, "h3", "h4") as heard_from_it, asking(lab, "h1", "h2") as heard:
        number = ("--", "set", "Interface", port.name, f"ofport_request={port.number + 10}")
        lab.vsctl("add-port", "s1", port.name, "tag=20", *number)
    assert (heard_from_it, heard) == ({"h4"}, {"h2"})
    lab.vsctl("set", "Interface", port.name, f"ofport_request={port.number}")
    wait_until(lambda: lab.ping("h3", "h4", 1, timeout=0.3), "the port to have its number back")


def test_a_flow_keeps_to_its_vlan_and_waits_while_its_hosts_share_none(lab):
    [controller] = lab.controllers
    refusal = controller.request_flow("h1", "h4", "1M").expect(409)
    assert "are in different VLANs, and no router" in refusal["detail"]
    refusal = controller.request_flow("h1", "h2", "1M", match={"vlan": 20}).expect(404, 409)
    assert "VLAN 20" in refusal["detail"]

    controller.request_flow("h1", "h2", "5M", id="video").expect(201)
    assert controller.call("POST", "/v1/flows/video/check").expect(200)["delivery"]["state"] == "ok"
    controller.call("PUT", path_of(lab, "h2"), {"access": 20}).expect(200)
    assert controller.flow("video")["state"] == "waiting"
    assert lab.ping("h1", "h2", 1, timeout=0.3) == 0
    assert lab.ping("h3", "h2", 1) == 1
    controller.call("DELETE", path_of(lab, "h2")).expect(204)
    eventually(lambda: controller.flow("video")["state"], "active")


def test_a_flow_crosses_vlans_by_a_router(lab):
    [controller] = lab.controllers
    with Machines(lab) as machines:
        router = machines.plug_in("s1", "s2")
        ends = [machines.plug_in("s2"), machines.plug_in("s1")]
        router.run("sysctl", "net.ipv4.ip_forward=1")
        for n, end in enumerate(ends):
            router.add_address(f"10.2.{n}.1", router.interfaces[n])
            end.add_address(f"10.2.{n}.2").configure_ip(f"route add default via 10.2.{n}.1")
            for port in (router.cables[n].src, end.cables[0].src):
                path = f"/v1/ports/{port.node}/{port.number}/vlans"
                wait_until(
                    lambda x=path, n=n: controller.call("PUT", x, {"access": 30 + n}).status == 200,
                    path,
                )
                machines.callback(controller.call, "DELETE", path)
        wait_until(lambda: ends[0].reaches(ends[1].ip), "the router to route")
        flow = controller.request_flow(ends[0].ip, ends[1].ip, "1M", id="routed").expect(201)
        assert len(flow["route"]["stretches"]) == 2
        assert ends[0].ping(ends[1].ip, 5, 0.01, 5) == 5
        # The sender and the router's second port are both on s2.
        ingress = partial(lab.rules, "s2", f"table=1,ip,nw_dst={ends[1].ip}", stats=True)
        eventually(lambda: str(ingress()).count("n_packets=5,"), 2)


@pytest.mark.long
def test_a_controller_that_cannot_read_ovsdb_takes_over_without_a_leak_or_a_loss(lab, tmp_path):
    [first] = lab.controllers
    first.call("PUT", path_of(lab, "h4"), {"trunk": "30-39", "native": 20}).expect(200)
    first.request_flow("h1", "h2", "5M", id="video").expect(201)
    before = first.get("/v1/vlans")["ports"]
    first._env = {"OVS_RUNDIR": str(tmp_path)}
    with asking(lab, "h3", "h4") as heard, lab.stream("h1", "h2", "2M") as stream:
        stream.wait_for(20)
        first.restart()
        lab.wait_for_discovery(first)
        wait_until_confirmed(first)
    assert heard == {"h4"}
    assert stream.stop().lost == 0
    sources = {"set": "set", "ovsdb": "inherited"}
    assert first.get("/v1/vlans")["ports"] == [x | {"source": sources[x["source"]]} for x in before]
