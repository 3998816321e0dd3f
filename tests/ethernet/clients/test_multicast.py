"""Members of multicast groups behind a bridge, which shares one port of a switch."""

import socket
import time

import pytest

from controller.discovery import snooping
from controller.discovery.frame import PROBE_MAC
from mininet_scenarios import wait_until
from mininet_scenarios.lab.commands import run
from tests.rules.multicast import Listener, Sender

pytestmark = pytest.mark.lab
M = 10**6


def behind_a_bridge(machines, options, count=1):
    """A machine that is a bridge, with its cable to the switch down, and others behind it."""
    bridge = machines.plug_in("s3")
    bridge.set_cable("down")
    hosts = [machines.plug_in(bridge.name).add_address(f"10.4.0.{n + 2}") for n in range(count)]
    ports = [bridge.port.name, *(host.cables[0].src.name for host in hosts)]
    bridge.configure_ip(
        f"link add name br0 up type bridge {options}", *(f"link set {x} master br0" for x in ports)
    )
    return bridge, *hosts


def with_ipv6(host):
    prefix = f"net.ipv6.conf.{host.port.name}"
    host.run("sysctl", f"{prefix}.accept_dad=0", f"{prefix}.disable_ipv6=0")
    return host


def wait_for_a_query(capture):
    def is_query(frame):
        return frame[6:12].hex(":") == PROBE_MAC and frame[23] == socket.IPPROTO_IGMP

    wait_until(lambda: any(map(is_query, capture.frames())), "our query")


def behind_linux(lab, machines):
    bridge, member = behind_a_bridge(machines, "mcast_snooping 1")
    return member, lambda: bridge.set_cable("up")


def behind_open_vswitch(lab, machines):
    member = machines.plug_in("s3").add_address("10.4.0.2")
    lab.ovs.remove_ports(port := member.cables[0].src)
    settings = ["datapath_type=netdev", "mcast_snooping_enable=true"]
    lab.vsctl("add-br", "snoops", "--", "set", "Bridge", "snoops", *settings)
    machines.callback(lab.vsctl, "del-br", "snoops", "--", "--if-exists", "del-port", "to-snoops")
    run("ip", "link", "add", "to-s3", "up", "type", "veth", "peer", "name", "to-snoops")
    machines.callback(run, "ip", "link", "del", "to-s3")
    run("ip", "link", "set", "to-snoops", "up")
    for name in (port.name, "to-s3"):
        lab.vsctl("add-port", "snoops", name)
    return member, lambda: lab.vsctl("add-port", "s3", "to-snoops")


@pytest.mark.parametrize("place", [behind_linux, behind_open_vswitch])
def test_a_member_behind_a_bridge_that_snoops_gets_its_stream(lab, machines, place):
    source = with_ipv6(machines.plug_in("s1").add_address("10.4.0.1"))
    member, connect = place(lab, machines)
    # Linux's bridge floods the reports of the newest versions, wherever the querier is.
    older = ("ipv4.conf.all.force_igmp_version=2", "ipv6.conf.all.force_mld_version=1")
    with_ipv6(member).run("sysctl", *(f"net.{setting}" for setting in older))
    with member.capture() as capture:
        connect()
        wait_for_a_query(capture)
    time.sleep(2 * snooping.QUICK_ANSWER)  # until then, Linux's bridge floods every report
    for group in ("239.6.6.6", "ff05::6:6"):
        with Listener(member, group) as listener, Sender(source, group) as sender:
            sender.reach(listener)


@pytest.mark.long
def test_a_bridge_that_is_the_querier_stays_so(machines):
    options = "mcast_querier 1 mcast_query_use_ifaddr 1 mcast_startup_query_count 1000"
    bridge, host = behind_a_bridge(machines, f"{options} mcast_startup_query_interval 20")
    bridge.add_address("192.168.255.254", "br0")

    def wait_for_its_queries():
        with host.capture() as capture:
            own = socket.inet_aton(bridge.ip)
            wait_until(lambda: sum(x[26:30] == own for x in capture.frames()) > 2, "its queries")

    wait_for_its_queries()
    with host.capture() as capture:
        bridge.set_cable("up")
        wait_for_a_query(capture)
    wait_for_its_queries()


def test_a_member_that_hears_only_its_own_subnet_answers_our_queries(machines):
    source = machines.plug_in("s1").add_address("10.4.0.1")
    member, group = machines.plug_in("s3").add_address("10.4.0.2"), "239.6.6.7"
    member.run("sysctl", "net.ipv4.conf.all.rp_filter=1", "net.ipv4.igmp_qrv=1")
    member.set_cable("down")  # so that the report of its joining is lost
    listener = Listener(member, group)
    member.set_cable("up")
    with listener, Sender(source, group) as sender:
        sender.reach(listener)


def test_an_igmpv1_member_keeps_its_stream_when_a_neighbour_leaves(machines):
    source, group = machines.plug_in("s1").add_address("10.4.0.1"), "239.6.6.8"
    bridge, old, new = behind_a_bridge(machines, "mcast_snooping 0", count=2)
    for host, version in ((old, 1), (new, 3)):
        setting = f"net.ipv4.conf.{host.port.name}.force_igmp_version={version}"
        host.run("sysctl", setting, "net.ipv4.igmp_qrv=1")
    with old.capture() as capture:
        bridge.set_cable("up")
        wait_for_a_query(capture)
    with Listener(old, group) as member, Sender(source, group) as sender:
        sender.reach(member)
        with Listener(new, group) as leaving:
            sender.reach(leaving)
        sent = sender.stream(M / 4, seconds=1.5 * snooping.LEAVE)
        assert sender.reach(member) == [list(range(sent))]
