"""Hosts that speak only with a VLAN tag. Threads play them, since not every kernel can."""

import re
import socket
import struct
import threading
from contextlib import ExitStack, contextmanager, suppress

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from tests.discovery.wires import host_places, keep_quiet
from tests.faults.watching import events, eventually, wait_until_confirmed

pytestmark = pytest.mark.lab

PLAYED = {"h1": (10, "10.5.0.1"), "h2": (10, "10.5.0.2")}
PLAYED |= {"h3": (20, "10.5.0.1"), "h4": (20, "10.5.0.2")}
SOL_PACKET, PACKET_AUXDATA, EVERY_PROTOCOL = 263, 8, 3


@contextmanager
def answering_arp(host, vlan, ip):
    me, tag = bytes.fromhex(host.mac.replace(":", "")), struct.pack("!HH", 0x8100, vlan)
    done = threading.Event()

    def answer():
        while not done.is_set():
            with suppress(OSError):  # a timeout, or the port is down
                # The kernel takes the tag off, and reports it beside the frame.
                data, [(_, _, beside)], _, _ = raw.recvmsg(2048, 64)
                is_ours = struct.unpack_from("H", beside, 16) == (vlan,)
                if is_ours and (data[12:14], data[21:22], data[38:42]) == question:
                    reply = b"\0\2" + me + question[2] + data[22:32]
                    raw.send(data[6:12] + me + tag + data[12:20] + reply)

    question = (b"\x08\x06", b"\1", socket.inet_aton(ip))
    with host.open_socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
        raw.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        raw.bind((host.port.name, EVERY_PROTOCOL))
        raw.settimeout(0.1)
        (thread := threading.Thread(target=answer)).start()
        try:
            yield
        finally:
            done.set()
            thread.join()


@pytest.fixture(scope="module")
def lab():
    hosts = {"h1": "s1", "h2": "s2", "h3": "s1", "h4": "s2"}
    with Lab(from_links([("s1", "s2", 100)], hosts)) as lab, ExitStack() as stack:
        keep_quiet(lab)
        for name, played in PLAYED.items():
            stack.enter_context(answering_arp(lab.hosts[name], *played))
        lab.start_controller()
        yield lab


def test_silent_hosts_with_one_address_in_two_vlans_get_a_flow_each(lab):
    [controller] = lab.controllers
    flows = {
        vlan: controller.request_flow("10.5.0.1", "10.5.0.2", "1M", match={"vlan": vlan}).expect(
            201
        )
        for vlan in (10, 20)
    }
    rules = lab.ofctl("dump-flows", "s1", "table=1")
    for vlan, src, dst in ((10, "h1", "h2"), (20, "h3", "h4")):
        assert f"dl_vlan={vlan},dl_src={lab.hosts[src].mac},dl_dst={lab.hosts[dst].mac}" in rules
    assert {controller.flow(flow["id"])["state"] for flow in flows.values()} == {"active"}
    vlans = {host["mac"]: host["vlans"] for host in controller.topology()["hosts"]}
    assert vlans == {lab.hosts[name].mac: [vlan] for name, (vlan, _) in PLAYED.items()}

    refusal = controller.request_flow("10.5.0.1", "10.5.0.2", "1M").body
    assert refusal["code"] == "ambiguous_endpoint"
    assert "(VLAN 10) and" in refusal["detail"]


def test_a_flow_finds_its_tagged_host_again_after_a_port_bounce(lab):
    [controller] = lab.controllers
    asked = {"match": {"vlan": 10, "proto": "udp"}}
    flow = controller.request_flow("10.5.0.1", "10.5.0.2", "1M", **asked).expect(201)
    lab.cut("s2", "h2")
    wait_until(lambda: lab.hosts["h2"].mac not in host_places(lab, controller), "it to be gone")
    assert controller.flow(flow["id"])["state"] == "waiting"
    lab.restore("s2", "h2")
    wait_until(lambda: controller.flow(flow["id"])["state"] == "active", "the flow to return")


def test_after_a_restart_a_flow_with_a_vlan_follows_an_untagged_address_but_keeps_a_tagged_one(lab):
    [controller] = lab.controllers
    h2, h3, h4 = (lab.hosts[name] for name in ("h2", "h3", "h4"))
    h2.run("ip", "address", "add", "10.0.0.9/32", "dev", h2.port.name)
    ends = {"moves": ("h1", "10.0.0.9"), "stays": ("10.5.0.1", "10.5.0.2")}
    for name, pair in ends.items():
        match = {"vlan": 10, "proto": "tcp"}
        controller.request_flow(*pair, "1M", id=name, match=match).expect(201)
    controller.restart()
    wait_until_confirmed(controller)

    h2.run("ip", "address", "del", "10.0.0.9/32", "dev", h2.port.name)
    for host, address in ((h3, "10.5.0.2"), (h4, "10.0.0.9")):
        host.run("ip", "address", "add", f"{address}/32", "dev", host.port.name)
        request = host.arp_request(address)
        host.send(request[:28] + socket.inet_aton(address) + request[32:])

    def receivers():
        rules = "\n".join(lab.rules("s1", "table=1,tcp,dl_vlan=10"))
        return set(re.findall(r"dl_dst=([\w:]+),.*nw_dst=([\d.]+)", rules))

    eventually(receivers, {(h4.mac, "10.0.0.9"), (h2.mac, "10.5.0.2")})
    assert not events(controller, "host.conflict")
