"""Setting ports' VLANs from the command line and over REST, on simulated switches."""

import pytest

from controller.engine.inbox import VlansRead
from controller.model.vlans import PortVlans
from simulator.wires import BROADCAST


def port_of(served, host):
    return served.network.name_port(served.fabric.hosts[host].port)


def hearers(served, host):
    hosts = served.fabric.hosts
    ports = served.wires.follow(hosts[host], BROADCAST)
    return [number for number, each in enumerate(hosts) if each.port in ports]


def test_what_is_set_outranks_ovsdb_and_outlasts_a_restart(served, fitroute):
    assert fitroute("ports list").lines == ["Every port carries every VLAN."]
    one, two = port_of(served, 0), port_of(served, 1)
    assert fitroute("ports set", one, "--access=10").lines == [
        f"{one} is an access port of VLAN 10."
    ]
    fitroute("ports set", two, "--trunk=22, 20-21,7", "--native=10")
    first = served.fabric.hosts[0].port
    reading = VlansRead({first.dpid: {first.port: PortVlans.of("access", 30)}})
    served.kill()
    served.start()
    served.put(reading)
    assert fitroute("ports list").lines[1:] == [
        f"{one} access 10 10 set",
        f"{two} native-untagged 7,10,20-22 10 set",
    ]
    assert hearers(served, 0) == [1, 2, 3]
    fitroute("flows add", *(host.ips[0] for host in served.fabric.hosts[:2]), "1M")

    fitroute("ports unset", one)
    assert fitroute("ports list").lines[1] == f"{one} access 30 30 ovsdb"
    assert hearers(served, 0) == [2, 3]  # those ports carry every VLAN
    [flow] = served.api.get("/v1/flows")["flows"]
    assert flow["state"] == "waiting"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "either --access"),
        ("--access=10 --trunk=20", "either --access"),
        ("--access=0", "access"),
        ("--access=4095", "4094"),
        ("--access=10 --native=20", "native is for a trunk"),
        ("--trunk=0,10 --native=20", "do not include 0"),
        ("--trunk=", "'' is no VLAN"),
        ("--trunk=10,red", "'red' is no VLAN"),
        ("--trunk=20-10", "'20-10' is no VLAN"),
        ("--trunk=4096", "'4096' is no VLAN"),
    ],
)
def test_bad_vlans_are_named_and_change_nothing(served, fitroute, options, cause):
    assert cause in fitroute(f"ports set {port_of(served, 0)} {options}", status=2).err
    assert served.api.get("/v1/vlans") == {"ports": []}


def test_only_a_host_port_can_be_set(served, fitroute):
    link = served.network.name_port(min(served.fabric.peer))
    assert "leads to a switch" in fitroute("ports set --access=10", link, status=1).err
    assert "is a link" in fitroute("ports set --access=10 s1-s3", status=2).err
    assert "has no port 99" in fitroute("ports set --access=10 s1:99", status=3).err
