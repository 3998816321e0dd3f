"""Addresses on a switch's own ports, on real Open vSwitch."""

from pathlib import Path

import pytest

from controller.model.elements import LOCAL
from mininet_scenarios import Lab, line, wait_until
from mininet_scenarios.lab.commands import run
from tests.discovery.wires import host_places
from tests.faults.watching import QUICK, events, eventually, path
from tests.long import long

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def lab():
    with Lab(line(2), port_ipv6=True) as lab:
        for port in ("s1-eth1", "s1-eth2", "s1-eth3", "s2-eth1", "s2-eth2", "s2-eth3", "s1"):
            # With the userspace datapath, the kernel would answer here for any address of its own.
            Path(f"/proc/sys/net/ipv4/conf/{port}/arp_ignore").write_text("1")
        lab.start_controller(**QUICK)
        yield lab


def serves(lab, address, place):
    """A host that has not spoken gets a flow and answers pings, also after a restart."""
    controller, h1 = lab.controllers[0], lab.hosts["h1"]
    flow = controller.request_flow("h1", address, "1M").expect(201)
    assert path(lab, flow) == ["s1", "s2"]
    assert h1.ping(address, 3, 0.05, 2) == 3
    controller.remove_flow(flow["id"]).expect(204)
    controller.kill()
    assert h1.ping(address, 3, 0.05, 2) == 3  # so the rules do it
    controller.start()
    lab.wait_for_discovery(controller)
    assert place in host_places(lab, controller).values()


def test_an_address_on_the_local_port_is_a_host(lab):
    controller = lab.controllers[0]
    run("ip", "link", "set", "s1", "up")  # with no address, it only chatters
    run("ip", "addr", "add", "10.0.0.100/8", "dev", "s2")
    run("ip", "link", "set", "s2", "up")
    serves(lab, "10.0.0.100", ("s2", LOCAL))
    assert "is on s2:LOCAL" in controller.log()

    def others():
        return host_places(lab, controller).keys() - {host.mac for host in lab.hosts.values()}

    assert len(others()) == 1
    run("ip", "link", "set", "s2", "down")
    eventually(others, set())


@pytest.mark.parametrize("is_moved", [long(False), True], ids=["in place", "in a namespace"])
def test_an_address_on_an_internal_port_is_a_host(lab, is_moved):
    number, owner = 8 + is_moved, lab.hosts["h4"].run if is_moved else run
    name, address = f"inside{number}", f"10.0.0.{100 + number}"
    columns = ("type=internal", f"ofport_request={number}")
    lab.vsctl("add-port", "s2", name, "--", "set", "Interface", name, *columns)
    if is_moved:
        run("ip", "link", "set", name, "netns", lab.hosts["h4"].pid)
        owner("ip", "link", "set", "h4-eth0", "down")
        wait_until(lambda: "addr:00:00:00:00:00:00" in lab.ofctl("show", "s2"), "it to be lost")
    owner("ip", "addr", "add", f"{address}/8", "dev", name)
    owner("ip", "link", "set", name, "up")
    serves(lab, address, ("s2", number))
    lab.vsctl("del-port", name)
    assert "Traceback" not in lab.controllers[0].log()


def test_a_port_that_would_share_anothers_meters_is_not_used_and_is_named(lab):
    controller, number = lab.controllers[0], lab.port("s1", "s2").number
    interface = ("set", "Interface", "clash", "type=internal", f"ofport_request={number + 16384}")
    lab.vsctl("add-port", "s1", "clash", "--", *interface)
    try:
        run("ip", "link", "set", "clash", "up")
        [report, *_] = wait_until(lambda: events(controller, "switch.port_clash"), "the event")
        assert f"s1:{number + 16384} is not used" in report["message"]
        assert lab.ping("h1", "h2", count=3) == 3
        assert not lab.rules("s1", f"in_port={number + 16384}")
    finally:
        lab.vsctl("del-port", "clash")
