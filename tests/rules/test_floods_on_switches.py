"""Broadcast, multicast and unknown unicast on Open vSwitch, in a network with loops."""

import re
import socket
import struct
import time
from contextlib import ExitStack

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from tests.discovery.wires import BROADCAST, frame
from tests.faults.watching import (
    events,
    eventually,
    meet_hosts,
    metric,
    remove_flows,
    wait_for_meters,
)
from tests.rules.arrivals import copies, exact_copies, of_every_shape
from tests.rules.multicast import PORT, Listener, Sender

pytestmark = [pytest.mark.lab, pytest.mark.slow]

M = 10**6
LINKS = [("s1", "s2", 30), ("s2", "s3", 40), ("s3", "s4", 20), ("s4", "s1", 40), ("s1", "s3", 20)]
"""The widest tree is s4 - s1 - s2 - s3."""
HOSTS = {"h1": "s1", "h2": "s2", "h3": "s3", "h4": "s4", "h5": "s1"}
GROUPS = ["239.1.2.3", "ff05::1:2:3"]
NOBODY = "02:00:00:00:00:77"


@pytest.fixture(scope="module")
def running():
    with (
        Lab(from_links(LINKS, HOSTS), queues=False) as lab,
        Listener(lab.hosts["h4"], "239.9.9.9") as lab.early,
    ):
        lab.start_controller(audit_interval=2, damping=0.1, steering=False)
        yield lab


@pytest.fixture
def lab(running):
    [controller] = running.controllers
    meet_hosts(running, controller)
    yield running
    remove_flows(controller)
    assert "Traceback" not in controller.log()
    assert not events(controller, "switch.drift") + events(controller, "switch.refusing")


def flood_rules(lab):
    rules = (rule for switch in lab.wiring.switches for rule in lab.rules(switch))
    return sorted(rule for rule in rules if re.search(r"table[=:]\d{3}", rule))


def once_to_all_but(src):
    return {name: int(name != src) for name in HOSTS}


def datagram(host, group):
    """A frame like no other, for an IPv4 group."""
    ip = (
        struct.pack("!BxH4xBB2x", 0x45, 74, 1, 17)
        + socket.inet_aton(host.ip)
        + socket.inet_aton(group)
    )
    unique = frame(host.mac, "01:00:5e:00:00:01")
    return unique[:12] + b"\x08\x00" + ip + struct.pack("!4H", 9, PORT, 54, 0) + unique[14:]


def receivers(lab, group):
    [counts] = copies(lab, "h1", datagram(lab.hosts["h1"], group))
    return sorted(name for name, count in counts.items() for _ in range(count))


def test_a_host_that_joined_before_the_controller_started_is_asked(lab):
    eventually(lambda: receivers(lab, "239.9.9.9"), ["h4"])


@pytest.mark.long
@pytest.mark.parametrize("group", GROUPS)
def test_a_stream_reaches_its_members_once_beside_a_flow_with_the_controller_idle(lab, group):
    [controller] = lab.controllers
    controller.request_flow("h5", "h2", "10M").expect(201)
    with ExitStack() as stack:
        members = [stack.enter_context(Listener(lab.hosts[x], group)) for x in ("h2", "h3", "h4")]
        sender = stack.enter_context(Sender(lab.hosts["h1"], group))
        sender.reach(*members)
        before = metric(controller, "fitroute_packet_ins_total")
        with lab.stream("h5", "h2", "10M") as reserved, lab.watch() as traffic:
            sent = sender.stream(10 * M, seconds=2)
        packet_ins = metric(controller, "fitroute_packet_ins_total") - before
        for numbers in sender.reach(*members):
            assert len(numbers) == len(set(numbers)) > 0.99 * sent
    assert reserved.stop().lost == 0
    assert traffic.carried("s1", "h5") < 10_000
    assert packet_ins < sent / 10  # they are the probes of the links


@pytest.mark.long
def test_a_stream_takes_nothing_from_a_flow_and_a_narrow_link_costs_other_members_nothing(lab):
    [controller], group = lab.controllers, GROUPS[0]
    controller.request_flow("h5", "h2", "25M").expect(201)
    controller.request_flow("h5", "h4", "1M").expect(201)
    with ExitStack() as stack:
        members = [stack.enter_context(Listener(lab.hosts[x], group)) for x in ("h2", "h4")]
        sender = stack.enter_context(Sender(lab.hosts["h1"], group))
        sender.reach(*members)
        with lab.stream("h5", "h2", "25M") as reserved:
            sent = sender.stream(15 * M, seconds=2)
        narrow, wide = map(len, sender.reach(*members))
    assert reserved.stop().lost < 0.005 * reserved.stop().sent
    assert narrow < sent / 2
    assert wide > 0.99 * sent


def test_a_stream_loses_nothing_on_one_reserved_link_while_another_is_overloaded(lab):
    """The overloaded link has more residual bandwidth, so it is the first that a flood meets."""
    [controller], group = lab.controllers, GROUPS[0]
    controller.request_flow("h5", "h2", "25M").expect(201)  # 3.3M are left of s1 > s2
    controller.request_flow("h5", "h4", "36M").expect(201)  # and 1.6M of s1 > s4
    wait_for_meters(lab)
    with ExitStack() as stack:
        members = [stack.enter_context(Listener(lab.hosts[x], group)) for x in ("h2", "h4")]
        sender = stack.enter_context(Sender(lab.hosts["h1"], group))
        sender.reach(*members)
        with lab.stream("h1", "h2", "12M") as rival:
            rival.wait_for(300)
            sent = sender.stream(M / 2, seconds=1)
        crowded, free = map(len, sender.reach(*members))
    assert crowded < sent == free


@pytest.mark.parametrize("version", [2, 3])
def test_a_group_goes_to_those_who_have_joined_and_not_left(lab, version):
    group = f"239.4.4.{version}"
    for host in lab.hosts.values():
        host.run("sysctl", f"net.ipv4.conf.{host.port.name}.force_igmp_version={version}")
    assert receivers(lab, group) == []
    with Listener(lab.hosts["h2"], group), Listener(lab.hosts["h3"], group) as leaving:
        eventually(lambda: receivers(lab, group), ["h2", "h3"])
        leaving.close()
        eventually(lambda: receivers(lab, group), ["h2"])
    eventually(lambda: receivers(lab, group), [])
    assert receivers(lab, "224.0.0.18") == ["h2", "h3", "h4", "h5"]


@pytest.mark.parametrize("group", GROUPS)
def test_one_hosts_leave_does_not_cut_off_another_on_its_port(lab, group):
    h3, packed = lab.hosts["h3"], socket.inet_pton(socket.AF_INET6 if ":" in group else 2, group)
    if ":" in group:
        done = struct.pack("!IHBB32x", 6 << 28, 24, 58, 1)[:8] + bytes(16) + b"\xff\2" + bytes(14)
        leave = b"\x86\xdd" + done + b"\x84" + bytes(7) + packed
    else:
        header = struct.pack("!BxH4xBB6x", 0x45, 28, 1, 2) + socket.inet_aton("224.0.0.2")
        leave = b"\x08\x00" + header + b"\x17\0\0\0" + packed
    with Listener(h3, group) as member, Sender(lab.hosts["h1"], group) as sender:
        sender.reach(member)
        with lab.capture("h3") as capture:
            h3.send(frame(h3.mac, "01:00:5e:00:00:02")[:12] + leave)
            sent = sender.stream(M / 4, seconds=1.5)
            assert any(x[6:8] == b"\x02\x66" and packed in x for x in capture.frames()), "no query"
        assert sender.reach(member) == [list(range(sent))]


def test_a_router_gets_every_group_and_the_reports_which_other_hosts_do_not(lab):
    router, group = lab.hosts["h3"], "239.5.5.5"

    def query(to):
        ip = (
            struct.pack("!BxH4xBB2x", 0x45, 66, 1, 2)
            + socket.inet_aton(router.ip)
            + socket.inet_aton(to)
        )
        unique = frame(router.mac, "01:00:5e:00:00:01")
        return unique[:12] + b"\x08\x00" + ip + b"\x11" + unique[15:]

    assert copies(lab, "h3", query("224.0.0.1")) == [once_to_all_but("h3")]
    eventually(lambda: receivers(lab, group), ["h3"])
    with lab.capture("h3") as there, lab.capture("h5") as other, Listener(lab.hosts["h2"], group):
        eventually(lambda: receivers(lab, group), ["h2", "h3"])
        router.send(specific := query(group))
        wait_until(lambda: specific in other.frames(), "the query for one group")
        reports = [[x for x in c.frames() if x[23] == 2 and x[11] == 2] for c in (there, other)]
    assert [bool(each) for each in reports] == [True, False]
    lab.cut("s3", "h3")
    wait_until(lambda: len(lab.controllers[0].topology()["hosts"]) < len(HOSTS), "it to go")
    lab.restore("s3", "h3")


@pytest.mark.parametrize("vlan_limit", [2, 1])
def test_unknown_unicast_arrives_once_and_unchanged_whatever_its_tags_and_size(lab, vlan_limit):
    lab.vsctl("set", "Open_vSwitch", ".", f"other_config:vlan-limit={vlan_limit}")
    for dst in ("h3", "h4"):  # so that some ports take steps, and s1 has several
        lab.controllers[0].request_flow("h1", dst, "1M").expect(201)
    for data in of_every_shape(lab.hosts["h4"].mac, NOBODY):
        assert exact_copies(lab, "h4", data) == once_to_all_but("h4"), data[:24].hex()


def test_a_new_hosts_first_frame_arrives_once(lab):
    receivers = (BROADCAST, NOBODY, lab.hosts["h3"].mac)
    frames = [frame(f"02:00:00:00:05:{n:02x}", dst) for n, dst in enumerate(receivers)]
    with lab.capture("h3") as capture:

        def wait():
            wait_until(lambda: {*frames} <= {*capture.frames()}, "the frames")
            copies(lab, "h2")

        *flooded, direct = copies(lab, "h2", *frames, also_wait=wait)
    assert flooded == [once_to_all_but("h2")] * 2
    assert direct == {name: int(name == "h3") for name in HOSTS}
    lab.cut("s2", "h2")
    wait_until(lambda: len(lab.controllers[0].topology()["hosts"]) < len(HOSTS), "them to go")
    lab.restore("s2", "h2")


def test_what_no_bridge_forwards_goes_nowhere(lab):
    frames = [frame(lab.hosts["h1"].mac, "01:80:c2:00:00:00")]
    frames += [frame("01:00:00:00:00:01", dst) for dst in (BROADCAST, NOBODY, lab.hosts["h2"].mac)]
    assert copies(lab, "h1", *frames) == [dict.fromkeys(HOSTS, 0)] * 4


def test_a_frame_for_a_paths_label_reaches_no_one(lab):
    lab.controllers[0].request_flow("h1", "h2", "1M").expect(201)  # along the tree
    last_hops = (x for x in lab.rules("s2", "table=0") if f"{lab.hosts['h2'].mac}->eth_dst" in x)
    labels = re.findall(r"dl_dst=([0-9a-f:]+)", " ".join(last_hops))
    assert labels
    for label in labels:
        assert exact_copies(lab, "h5", frame(lab.hosts["h5"].mac, label)) == dict.fromkeys(HOSTS, 0)


def test_a_host_that_floods_is_held_back_at_its_port(lab):
    flood = frame(lab.hosts["h1"].mac, BROADCAST).ljust(1000)
    with lab.capture("h5") as capture:
        began = time.monotonic()
        for _ in range(100):
            lab.hosts["h1"].send(*[flood] * 20)
            time.sleep(0.005)
        assert copies(lab, "h2", frame(lab.hosts["h2"].mac, BROADCAST)) == [once_to_all_but("h2")]
        arrived = capture.frames().count(flood)
    assert 200 < arrived < 2 * M / 8000 * (1.1 + time.monotonic() - began) < 2000


def test_the_tree_goes_round_a_cut_and_comes_back(lab):
    with (
        Listener(lab.hosts["h3"], GROUPS[0]) as member,
        Sender(lab.hosts["h1"], GROUPS[0]) as sender,
    ):
        for change, far in ((lab.cut, "s3"), (lab.restore, "s2")):
            change("s1", "s2")
            lab.wait_for_discovery(lab.controllers[0])

            def is_used(far=far):
                with lab.watch() as traffic:
                    sender.stream(M, seconds=0.1)
                return traffic.carried("s1", far) > 10_000

            wait_until(is_used, "the stream to move")
            sender.reach(member)
            assert copies(lab, "h4", frame(lab.hosts["h4"].mac, BROADCAST)) == [
                once_to_all_but("h4")
            ]


def test_all_goes_on_without_the_controller_and_its_successor_changes_no_rule(lab):
    [controller] = lab.controllers
    controller.request_flow("h1", "h3", "5M").expect(201)
    wait_for_meters(lab)
    with (
        Listener(lab.hosts["h3"], GROUPS[1]) as member,
        Sender(lab.hosts["h4"], GROUPS[1]) as sender,
    ):
        sender.reach(member)
        controller.kill()
        for host in lab.hosts.values():
            host.run("ip", "neigh", "flush", "all")
        assert lab.pingall() == lab.pingall(ipv6=True) == []
        assert copies(lab, "h2", frame(lab.hosts["h2"].mac, NOBODY)) == [once_to_all_but("h2")]

        before = flood_rules(lab)
        controller.start()
        sent = []
        while len(controller.topology()["links"]) < 2 * len(LINKS) or len(sent) < 8:
            sent.append(sender.stream(M / 4, seconds=0.25))
        assert sender.reach(member) == [[n for count in sent for n in range(count)]]
        assert flood_rules(lab) == before
