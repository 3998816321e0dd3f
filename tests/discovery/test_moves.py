"""Hosts and addresses that move and say so once, on real Open vSwitch."""

import itertools
import time

import pytest

from controller.discovery.frame import PROBE_MAC
from mininet_scenarios import Lab, from_links, wait_until
from tests.discovery.wires import host_places, keep_quiet
from tests.faults.watching import events, eventually, last_event, wait_until_confirmed
from tests.long import long

pytestmark = pytest.mark.lab

ADDRESS, MAC = "10.0.0.50", "02:00:00:00:00:50"
SWITCH = {"h1": "s1", "h2": "s2", "h3": "s3"}


@pytest.fixture(scope="module")
def lab():
    with Lab(from_links([("s1", "s2", 100), ("s1", "s3", 100)], SWITCH)) as lab:
        keep_quiet(lab)
        lab.start_controller()
        lab.hosts["h1"].announce()
        yield lab


class Pair:
    """h2 and h3, of which one at a time has the address. With one MAC they are an active-backup
    bond, which this needs no kernel module for."""

    def __init__(self, lab, address, mac=None):
        self._lab, self.address = lab, address
        self.macs = {name: mac or lab.hosts[name].mac for name in ("h2", "h3")}
        for name, each in self.macs.items():
            lab.hosts[name].run("ip", "link", "set", f"{name}-eth0", "address", each)
            lab.hosts[name].run("ip", "addr", "flush", f"{name}-eth0")

    def activate(self, active):
        for name in self.macs:
            self._lab.hosts[name].run("ip", "addr", "flush", f"{name}-eth0")
        self._lab.hosts[active].run(
            "ip", "addr", "add", f"{self.address}/8", "dev", f"{active}-eth0"
        )

    def announcement(self, name):
        host = self._lab.hosts[name]
        own = host.arp_request(self.address)
        mac = bytes.fromhex(self.macs[name].replace(":", ""))
        return own[:6] + mac + own[12:22] + mac + own[-4:] + own[-10:]

    def announce(self, *names):
        for name in names:
            self._lab.hosts[name].send(self.announcement(name))

    def wait_until_reached_at(self, name):
        """The controller must know first: an answer to a ping would give the move away."""
        lab, controller = self._lab, self._lab.controllers[0]

        def places():
            hosts = controller.topology()["hosts"]
            return [lab.names([host["dpid"]]) for host in hosts if self.address in host["ips"]]

        eventually(places, [[SWITCH[name]]])
        wait_until(lambda: lab.hosts["h1"].ping(self.address, 1, 0.1, 0.2), "an answer", 3)


def test_a_move_announced_in_a_ports_first_moment_is_followed(lab):
    bond = Pair(lab, "10.0.0.51", "02:00:00:00:00:51")
    for _ in range(2):
        lab.cut("s2", "h2")
        bond.activate("h3")
        bond.announce("h3")
        bond.wait_until_reached_at("h3")
        bond.activate("h2")
        lab.restore("s2", "h2")
        bond.announce("h2")
        bond.wait_until_reached_at("h2")


@pytest.mark.parametrize("mac", ["02:00:00:00:00:52", None], ids=["one MAC", "two MACs"])
def test_a_move_straight_after_another_is_followed(lab, mac):
    pair = Pair(lab, "10.0.0.52" if mac else "10.0.0.53", mac)
    for moves in (["h2", "h3"], ["h2"], ["h3", "h2", "h3"], ["h2", "h3", "h2"]):
        pair.activate(moves[-1])
        pair.announce(*moves)
        pair.wait_until_reached_at(moves[-1])


def test_a_mac_that_flaps_is_reported_and_damped_and_followed_when_it_stops(lab):
    controller, bond = lab.controllers[0], Pair(lab, ADDRESS, MAC)
    since, began = last_event(controller), time.monotonic()
    for number in range(100):
        host = lab.hosts[["h2", "h3"][number % 2]]
        host.send(bond.announcement(host.name) + bytes([number]))
        controller.topology()  # which paces them
    bond.activate("h3")
    bond.wait_until_reached_at("h3")
    [report] = events(controller, "host.flapping", since)
    assert all(
        f"{SWITCH[x]}:{lab.port(SWITCH[x], x).number}" in report["message"] for x in bond.macs
    )
    assert len(events(controller, "host.up", since)) <= 7 + 2 * (time.monotonic() - began)
    assert host_places(lab, controller)[MAC][0] == "s3"
    assert "Traceback" not in controller.log()


@pytest.mark.parametrize(
    ("number", "version", "is_one_mac"), [(60, 4, False), long(61, 6, False), long(62, 4, True)]
)
def test_a_newcomer_gets_the_flow_only_once_the_owner_is_silent(lab, number, version, is_one_mac):
    controller, (h1, h2, h3) = lab.controllers[0], lab.hosts.values()
    address = f"10.0.0.{number}" if version == 4 else f"fd00:1::{number}"
    macs = [f"02:00:00:00:02:{number}", f"02:00:00:00:0{2 if is_one_mac else 3}:{number}"]

    def give(host, address):
        host.run("sysctl", f"net.ipv6.conf.{host.port.name}.disable_ipv6={int(version == 4)}")
        own = [f"{address}/8"] if version == 4 else [f"{address}/64", "nodad"]
        host.run("ip", "addr", "replace", *own, "dev", host.port.name)

    def speak(host):
        """It asks for a neighbour, and so says which address it has."""
        host.ping(
            f"10.0.1.{next(nobody)}" if version == 4 else f"fd00:1::1:{next(nobody)}", 1, 1, 0.1
        )

    def ends_at():
        route = controller.flow("f")["route"]
        return route and lab.names(route["switches"])[-1]

    nobody, src = itertools.count(1), h1.ip if version == 4 else "fd00:1::1"
    for host, mac in zip((h2, h3), macs, strict=True):
        host.run("ip", "addr", "flush", host.port.name)
        host.run("ip", "link", "set", host.port.name, "address", mac)
    give(h1, src)
    give(h2, address)
    controller.call(
        "POST", "/v1/flows", {"id": "f", "src": src, "dst": address, "rate": "1M"}
    ).expect(201)
    try:
        since = last_event(controller)
        with lab.capture("h2") as capture:
            give(h3, address)
            for _ in range(2):
                speak(h3)
            eventually(lambda: len(events(controller, "host.conflict", since)), 1)
            ours = [x for x in capture.frames() if x[6:12].hex(":") == PROBE_MAC and x[13] == 6]
        assert not [x for x in ours if x[0] & 1], "a broadcast would be an address probe"
        [report] = events(controller, "host.conflict", since)
        assert all(word in report["message"] for word in (*macs, "s2:", "s3:"))
        assert ends_at() == "s2"

        controller.restart()
        wait_until(lambda: speak(h3) or events(controller, "host.conflict"), "the conflict", 20)
        wait_until_confirmed(controller)
        assert ends_at() == "s2"
        assert events(controller, "flow.") == []

        h2.run("ip", "addr", "flush", h2.port.name)
        eventually(ends_at, "s3")
    finally:
        controller.remove_flow("f").expect(204)
