"""Membership of multicast groups over time, and the frames that tell of it."""

import random

import pytest

from controller.discovery import snooping
from controller.discovery.frame import Frame, Signal
from controller.model.elements import Port
from controller.model.network import EVERY_GROUP
from controller.openflow import frames, framework, multicast
from controller.openflow.framework import icmpv6, igmp, ipv4, ipv6, packet
from tests.discovery.bench import A, Bench

HERE, THERE = Port(1, 2), Port(2, 2)
GROUP, MAC = "239.1.1.1", "00:00:00:00:00:01"


def tell(bench, port, vlan=0, **signal):
    frame = Frame(MAC, "01:00:5e:00:00:16", None, b"", vlan=vlan, signal=Signal(True, **signal))
    bench.discovery.frame_in(frame, port, bench.now, forwarded=True)


@pytest.mark.parametrize(
    ("to", "is_for_all"),
    [(GROUP, False), ("ff05::1:3", False), ("224.0.0.251", True), ("ff02::1", True)],
)
def test_a_relayed_frame_for_a_group_reaches_only_its_members_and_routers(to, is_for_all):
    """A new host's second frame is relayed, if it comes before the switch has that host's rule."""
    bench, router = Bench(), Port(2, 3)
    bench.discovery.edges.ready = {1, 2}
    bench.run(2)
    bench.speak(MAC, HERE)
    tell(bench, THERE, joins=[to])
    bench.discovery.snooping.hear(Signal(is_from_router=True), router, 0, bench.now)
    if ":" in to:
        data = multicast.serialise("33:33:00:01:00:03", 0x86DD, ipv6.ipv6(nxt=17, dst=to))
    else:
        data = multicast.serialise("01:00:5e:01:01:01", 0x0800, ipv4.ipv4(proto=17, dst=to))
    bench.discovery.frame_in(frames.read(data)._replace(src=MAC), HERE, bench.now, forwarded=False)
    reached = {Port(x.dpid, n) for x in bench.sent_frames() if x.frame == data for n in x.ports}
    others = {Port(1, 3), Port(1, 4), Port(2, 4)}
    assert reached == {THERE, router} | (others if is_for_all else set())


def test_a_membership_lasts_through_two_unanswered_queries_and_no_longer():
    bench = Bench()
    tell(bench, HERE, joins=[GROUP])
    bench.sent_queries()
    bench.run(snooping.MEMBERSHIP - 1)
    assert bench.network.members == {GROUP: {HERE}}
    assert [x.within for x in bench.sent_queries() if x.port == HERE][-2:] == [10, 10]
    bench.run(2)
    assert bench.network.members == {}


def test_a_leave_concerns_one_vlan_of_one_port():
    bench = Bench()
    for port, vlan in ((HERE, 0), (HERE, 7), (THERE, 7)):
        tell(bench, port, vlan, joins=[GROUP])
    for port in (HERE, THERE):
        tell(bench, port, 7, leaves=[GROUP])
    bench.run(snooping.LEAVE + 0.1)
    assert bench.network.members == {GROUP: {HERE}}
    asked = [(x.port, x.vlan) for x in bench.sent_queries() if x.group]
    assert asked == [(HERE, 7), (THERE, 7)] * 2


def test_a_leave_counts_again_once_no_igmpv1_host_has_reported_for_a_while():
    bench = Bench()
    tell(bench, HERE, joins=[GROUP], is_version_1=True)
    for members in ({GROUP: {HERE}}, {}):
        bench.run(snooping.MEMBERSHIP * 0.6)
        tell(bench, HERE, joins=[GROUP])
        tell(bench, HERE, leaves=[GROUP])
        bench.run(snooping.LEAVE + 0.1)
        assert bench.network.members == members


def test_after_a_restart_a_leave_waits_until_an_igmpv1_host_would_have_answered():
    bench = Bench()
    bench.discovery.inherit([], [HERE], [(GROUP, HERE)], bench.now)
    tell(bench, HERE, joins=[GROUP])
    tell(bench, HERE, leaves=[GROUP])
    bench.run(snooping.QUERY_ANSWER)
    assert bench.network.members == {GROUP: {HERE}}
    bench.run(snooping.LEAVE + 0.1)
    assert bench.network.members == {}


def test_groups_that_all_hosts_get_and_reports_on_a_link_make_no_member():
    bench = Bench()
    tell(bench, HERE, joins=["224.0.0.251", "ff02::1:ff00:1", "ff02::fb", "ff02::1:2", "10.0.0.1"])
    tell(bench, A, joins=[GROUP])
    assert bench.network.members == {}


def test_a_port_that_joins_too_many_groups_gets_all_and_takes_no_more_room():
    bench = Bench()
    tell(bench, HERE, joins=[f"239.2.{n // 256}.{n % 256}" for n in range(5000)])
    assert len(bench.network.members) == snooping.MAX_PER_PORT + 1
    assert bench.network.members[EVERY_GROUP] == {HERE}
    assert [x.type for x in bench.events.after(0)].count("multicast.overflow") == 1


def test_a_port_is_asked_when_a_host_moves_there_and_all_are_in_a_new_vlan():
    bench = Bench()
    bench.speak(MAC, HERE)
    bench.run(2)
    bench.sent_queries()
    bench.speak(MAC, THERE)
    bench.run(1)
    assert [(x.port, x.vlan) for x in bench.sent_queries()] == [(THERE, 0)]
    bench.speak(MAC, THERE, vlan=9)
    bench.run(1)
    assert {x.port for x in bench.sent_queries() if x.vlan == 9} == bench.network.edges


@pytest.mark.parametrize("seed", range(20))
def test_reports_read_as_the_packet_library_wrote_them(seed):
    rng, is_ipv6 = random.Random(seed), seed % 2
    address = ("ff05::{}" if is_ipv6 else "239.0.0.{}").format
    records = [(rng.randint(1, 6), rng.randint(0, 2), address(n)) for n in range(1, 9)]
    kind = icmpv6.mldv2_report_group if is_ipv6 else igmp.igmpv3_report_group
    written = [
        kind(type_=what, address=group, srcs=[group] * sources, aux=b"more" * (sources == 1))
        for what, sources, group in records
    ]
    if is_ipv6:
        report = icmpv6.icmpv6(143, data=icmpv6.mldv2_report(records=written))
        layers = 0x86DD, ipv6.ipv6(nxt=0, ext_hdrs=[ipv6.hop_opts(58)]), report
    else:
        layers = 0x0800, ipv4.ipv4(proto=2), igmp.igmpv3_report(records=written)
    signal = frames.read(multicast.serialise("01:00:5e:00:00:16", *layers)).signal
    excluding, including = {2, 4}, {1, 3, 5}
    joins = [x for what, n, x in records if what in excluding or (what in including and n)]
    assert signal == Signal(True, joins, [x for *_, x in records if x not in joins])


def test_our_queries_are_well_formed():
    *old, new = multicast.queries(None, 0.3)
    assert [packet.Packet(x).get_protocol(igmp.igmpv3_query).maxresp for x in old] == [3, 3]
    assert packet.Packet(new).get_protocol(icmpv6.icmpv6).data.maxresp == 300
    assert {framework.load("lib.packet.packet_utils").checksum(x[38:50]) for x in old} == {0}
    assert [frames.read(x).signal.is_from_router for x in old] == [True, False]
