"""A Linux bridge inside a cable, which drops marked frames, on Open vSwitch."""

from contextlib import contextmanager

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from mininet_scenarios.lab.commands import run
from tests.discovery.wires import BROADCAST, frame, keep_quiet
from tests.faults.watching import QUICK, events, eventually
from tests.rules.arrivals import copies, exact_copies, of_every_shape
from tests.rules.test_large_on_switches import NOBODY, SOON_LARGE, default_routes, spare_arp

pytestmark = [pytest.mark.lab, pytest.mark.slow]

HOSTS = {"h1": "s1", "h2": "s2", "h3": "s3"}
GROUP = "01:00:00:00:00:00/01:00:00:00:00:00"
TO_DIRECTORY = f"table=0,dl_src={GROUP},dl_dst={GROUP}"
TO_THE_OTHERS = {"h1": 0, "h2": 1, "h3": 1}


@contextmanager
def bridge(lab, *switches):
    """The widest cable of all."""
    run("ip", "link", "add", "name", "plain", "up", "type", "bridge")
    for name in switches:
        run("ip", "link", "add", f"{name}-br", "up", "type", "veth", "peer", "name", f"br-{name}")
        run("ip", "link", "set", f"br-{name}", "master", "plain", "up")
        lab.vsctl("add-port", name, f"{name}-br")
    try:
        yield
    finally:
        for name in ("plain", *(f"br-{x}" for x in switches)):
            run("ip", "link", "del", name)


def links_up(controller):
    return sum(link["state"] == "up" for link in controller.topology()["links"])


def is_flooded(lab, dst):
    with lab.capture("h2") as near, lab.capture("h3") as far:
        lab.hosts["h1"].send(data := frame(lab.hosts["h1"].mac, dst))
        lab.ping("h1", "h3")
        return data in near.frames() and data in far.frames()


@pytest.fixture(scope="module")
def lab():
    """s1 - s2 - s3, and the bridge between s1 and s3. It is a large network."""
    with (
        Lab(from_links([("s1", "s2", 100), ("s2", "s3", 100)], HOSTS)) as lab,
        bridge(lab, "s1", "s3"),
    ):
        keep_quiet(lab)
        spare_arp(lab)
        controller = lab.start_controller(SOON_LARGE, discover=False, **QUICK)
        eventually(lambda: links_up(controller), 6)
        for host in lab.hosts.values():
            host.announce()
        eventually(lambda: default_routes(lab) >= 2 * 16, True)
        yield lab
        assert "Traceback" not in controller.log()


def test_unknown_unicast_and_default_routes_go_round_it_without_the_controller(lab):
    [controller], h1, h3 = lab.controllers, lab.hosts["h1"], lab.hosts["h3"]
    strangers = [f"02:00:00:00:03:{bucket:02x}" for bucket in range(16)]
    h3.send(*(frame(mac, BROADCAST) for mac in strangers))
    eventually(lambda: sum(len(lab.rules(x, TO_DIRECTORY)) for x in HOSTS.values()), 3 * 16)
    for mac in strangers:
        wait_until(lambda mac=mac: lab.rules("s3", f"table=2,dl_dst={mac}"), "the host's rule")
    controller.kill()
    try:
        frames = [frame(h1.mac, mac) for mac in strangers]
        got = copies(lab, "h1", *frames, also_wait=lambda: lab.ping("h1", "h3", 3))
        assert [each["h3"] for each in got] == [1] * 16
        for data in of_every_shape(h1.mac, NOBODY):
            got = exact_copies(lab, "h1", data, also_wait=lambda: lab.ping("h1", "h3", 3))
            assert got == TO_THE_OTHERS
    finally:
        controller.start()
        eventually(lambda: links_up(controller), 6)


@pytest.fixture(scope="module")
def only_bridge(lab):
    """No other cable leads to s3."""
    lab.cut("s2", "s3")
    eventually(lambda: links_up(lab.controllers[0]), 4)
    wait_until(lambda: is_flooded(lab, BROADCAST), "broadcast beyond the bridge")
    return lab


def test_unknown_unicast_reaches_the_hosts_beyond_it(only_bridge):
    wait_until(lambda: is_flooded(only_bridge, NOBODY), "unknown unicast beyond the bridge")
    assert events(only_bridge.controllers[0], "link.bridged")


def test_a_new_hosts_first_arp_request_is_answered_and_its_first_frame_arrives(only_bridge):
    lab, h1, h3 = only_bridge, only_bridge.hosts["h1"], only_bridge.hosts["h3"]
    eventually(lambda: default_routes(lab), 0)
    for number in range(16):
        new, address = f"02:00:00:00:01:{number:02x}", bytes([10, 0, 1, number])
        head = frame(new, BROADCAST)[:12] + bytes.fromhex("0806 0001 0800 06 04 0001")
        request = head + head[6:12] + address + bytes(6) + bytes(map(int, h3.ip.split(".")))
        with lab.capture("h1") as asker, lab.capture("h3") as far:
            h1.send(request)
            answer = head[6:12] + bytes.fromhex(h3.mac.replace(":", "")) + b"\x08\x06"
            wait_until(lambda x=answer: any(y.startswith(x) for y in asker.frames()), "the answer")
            h1.send(first := frame(new, h3.mac))
            wait_until(lambda x=first: x in far.frames(), "the host's first frame")
