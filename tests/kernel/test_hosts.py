"""Hosts that need modules which not every kernel has: bonds, and VLAN subinterfaces."""

import json
import re

import pytest

from mininet_scenarios import wait_until
from tests.ethernet.machines import seconds_to_reach

pytestmark = pytest.mark.lab


def test_a_quiet_bond_is_reached_within_a_second_of_each_move(machines):
    client = machines.plug_in("s1").add_address("10.4.0.1")
    server = machines.plug_in("s2", "s5")
    primary, backup = server.interfaces
    server.configure_ip(
        "link add bond0 type bond mode active-backup miimon 100",
        *(f"link set {name} down" for name in server.interfaces),
        *(f"link set {name} master bond0" for name in server.interfaces),
        f"link set bond0 type bond primary {primary}",
        "link set bond0 up",
    )
    server.add_address("10.4.0.2", "bond0")
    wait_until(lambda: client.reaches(server.ip), "the bond")
    # Nor may either of them give the move away by checking on the other.
    for one, other, interface in ((client, server, client.port.name), (server, client, "bond0")):
        one.configure_ip(f"neigh replace {other.ip} lladdr {other.mac} dev {interface}")

    def active():
        [bond] = json.loads(server.run("ip", "-json", "-details", "link", "show", "bond0"))
        return bond["linkinfo"]["info_data"].get("active_slave")

    assert active() == primary
    for state, interface in [("down", backup), ("up", primary)] * 2:
        server.set_cable(state)
        seconds = seconds_to_reach(client, server, server.ip, lambda x=interface: active() == x)
        print(f"With the primary {state}, the bond is reached after {seconds * 1000:.0f} ms")
        assert seconds < 1
        assert server.reaches(client.ip)


def in_vlan(machine, vlan, address):
    machine.configure_ip(
        f"link add link {machine.port.name} name tagged type vlan id {vlan}", "link set tagged up"
    )
    return machine.add_address(address, "tagged")


@pytest.fixture
def pairs(machines):
    """A client and a server in each of two VLANs, with the same two addresses. None has spoken."""
    return {
        vlan: (
            in_vlan(machines.plug_in("s1"), vlan, "10.5.0.1"),
            in_vlan(machines.plug_in(switch), vlan, "10.5.0.2"),
        )
        for vlan, switch in ((10, "s2"), (20, "s5"))
    }


def test_one_address_in_two_vlans_is_two_hosts(pairs):
    for _ in range(2):
        for client, server in pairs.values():
            client.run("ip", "neigh", "flush", "all")
            assert client.ping(server.ip, 3, 0.05, 2) == 3
            assert server.mac in client.run("ip", "neigh", "show", server.ip)


def test_a_flow_finds_silent_hosts_in_its_vlan_and_carries_only_theirs(lab, controller, pairs):
    client, server = pairs[10]
    flow = controller.request_flow(client.ip, server.ip, "12M", match={"vlan": 10}).expect(201)
    assert lab.names(flow["route"]["switches"]) == ["s1", "s3", "s2"]  # not the shortest way

    with lab.watch() as traffic:
        for count, (one, other) in ((20, pairs[10]), (40, pairs[20])):
            answers = one.run("ping", "-nq", "-c", count, "-i", 0.02, "-s", 1400, other.ip)
            assert re.search(rf" {count} received, 0% packet loss", answers)
    assert 20 * 1400 < traffic.carried("s3", "s2") < 30 * 1400
