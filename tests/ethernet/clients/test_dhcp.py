"""dnsmasq serves busybox's DHCP client across a looped network."""

import re

import pytest

from mininet_scenarios import wait_until
from tests.discovery.wires import BROADCAST, frame

pytestmark = pytest.mark.lab
SERVER = "10.1.0.1"
ANSWERS = pytest.mark.parametrize("flags", [[], ["-B"]], ids=["unicast", "broadcast"])


@pytest.fixture
def server(machines):
    server = machines.plug_in("s1").add_address(SERVER)
    server.start(
        *("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--port=0", "--no-ping"),
        *("--leasefile-ro", "--dhcp-range=10.1.0.100,10.1.0.199"),
    )
    wait_until(lambda: "IP range" in server.log(), "dnsmasq to start")
    return server


def take_a_lease(client, flags):
    """With one attempt at each of the two questions: no frame may be lost."""
    once = ["--now", "--retries=1", "--timeout=10"]
    udhcpc = client.start(
        *("busybox", "udhcpc", "--foreground", "--quit", "--script=/bin/true", *once, *flags),
        f"--interface={client.port.name}",
    )
    assert udhcpc.wait(30) == 0
    [address] = re.findall(rf"lease of (\S+) obtained from {SERVER}", client.log())
    client.add_address(address)


@ANSWERS
def test_a_client_that_was_just_plugged_in_gets_an_address(lab, machines, server, flags):
    client = machines.plug_in("s3")
    take_a_lease(client, flags)
    assert server.reaches(client.ip)
    assert server.log().count("DHCPDISCOVER") == 1

    def addresses():
        return {x["mac"]: x["ips"] for x in lab.controllers[0].topology()["hosts"]}

    wait_until(lambda: addresses().get(client.mac) == [client.ip], "the controller to learn it")


def test_known_clients_get_addresses_with_the_controller_dead(lab, machines, server):
    [controller] = lab.controllers
    near, far = machines.plug_in("s2"), machines.plug_in("s3")
    for sender, receiver in ((server, near), (near, far), (far, server)):
        sender.send(frame(sender.mac, BROADCAST))  # its MAC is learned, but no address
        machines.wait_until_flooded_to(sender, receiver)
    controller.kill()
    take_a_lease(near, [])
    take_a_lease(far, ["-B"])
    assert near.reaches(SERVER)
    assert near.reaches(far.ip)
    assert server.log().count("DHCPDISCOVER") == 2
