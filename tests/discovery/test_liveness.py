"""When a link or a switch counts as working, without real switches."""

import pytest

from controller.discovery import lldp
from controller.model.elements import Link, Port
from controller.model.names import mac_bytes
from tests.discovery.bench import AB, BA, A, B, Bench

HOST, OTHER_HOST = "00:00:00:00:00:01", "00:00:00:00:00:02"


@pytest.fixture
def bench():
    bench = Bench()
    assert bench.links() == {AB, BA}
    return bench


def test_a_port_that_goes_down_takes_both_directions_at_once(bench):
    bench.set_carrier(False, A)
    assert bench.links() == set()
    bench.set_carrier(True, A)
    bench.run(0.1)
    assert bench.links() == {AB, BA}


def test_a_silent_direction_is_withdrawn_within_four_seconds(bench):
    del bench.cables[A]
    bench.run(2)
    assert bench.links() == {AB, BA}
    bench.run(2)
    assert bench.links() == {BA}


def test_a_link_that_loses_probes_now_and_then_stays(bench):
    for _ in range(10):
        del bench.cables[A]
        bench.run(2)
        bench.cables[A] = B
        bench.run(1)
    assert not [event for event in bench.events.after(0) if event.type == "link.down"]


def test_lost_probes_do_not_count_while_traffic_crosses_the_link(bench):
    bench.busy.add(AB)
    bench.cables.clear()
    bench.run(60)
    assert bench.links() == {AB}
    bench.busy.clear()
    bench.run(3)
    assert bench.links() == set()


def test_a_switch_that_does_not_answer_keeps_its_links_and_is_itself_in_trouble(bench):
    bench.mute.add(2)
    for seconds, trouble in ((3, {}), (2, {2: "stalled"}), (30, {2: "lost"})):
        bench.run(seconds)
        assert (bench.links(), bench.network.trouble) == ({AB, BA}, trouble)
    bench.mute.clear()
    bench.run(5)
    assert (bench.links(), bench.network.trouble) == ({AB, BA}, {})


def test_time_in_which_the_controller_did_not_run_counts_against_nobody(bench):
    bench.mute.update((1, 2))
    bench.run(2.5)
    bench.now += 3600
    bench.run(0.1)
    bench.mute.clear()
    bench.run(5)
    assert {event.type for event in bench.events.after(0)} == {"switch.up", "link.up"}


def flap(bench, pause):
    bench.set_carrier(False, A, B)
    bench.run(0.1)
    bench.set_carrier(True, A, B)
    bench.run(pause)


def test_the_third_failure_in_ten_seconds_damps_a_link_until_it_is_calm(bench):
    for expected in ({AB, BA}, {AB, BA}, set()):
        flap(bench, 1)
        assert bench.links() == expected
    bench.run(7)
    flap(bench, 9.5)  # a failure while it is damped starts the wait again
    assert bench.links() == set()
    bench.run(1)
    assert bench.links() == {AB, BA}


def test_failures_that_are_far_apart_damp_nothing(bench):
    for _ in range(6):
        flap(bench, 1)
        assert bench.links() == {AB, BA}
        bench.run(5)


def test_a_cable_moved_without_loss_of_carrier_is_followed(bench):
    moved = Port(2, 2)
    bench.cables = {A: moved, moved: A}
    bench.run(6)
    assert bench.links() == {Link(A, moved), Link(moved, A)}
    assert bench.discovery.links.watches.keys() == bench.links()


def test_a_false_link_gives_way_even_while_its_ports_are_busy(bench):
    true_end = Port(2, 2)
    bench.busy.update((AB, BA))
    bench.cables = {A: true_end, true_end: A}
    bench.run(2.5)
    assert bench.links() == {Link(A, true_end), Link(true_end, A)}
    assert "link.shared" not in {event.type for event in bench.events.after(0)}


def test_two_ports_with_hosts_that_keep_hearing_each_other_are_one_segment(bench):
    near, far = Port(1, 2), Port(2, 2)
    bench.speak(HOST, near, "10.0.0.1")
    bench.speak(OTHER_HOST, far, "10.0.0.2")
    bench.cables |= {near: far, far: near}
    bench.run(10)
    assert bench.links() == {AB, BA}
    assert bench.speak(OTHER_HOST, far) == []
    assert far not in bench.speak(HOST, near)
    del bench.cables[near], bench.cables[far]
    bench.run(7)
    assert far in bench.speak(HOST, near)
    told = [event.type for event in bench.events.after(0) if "shared" in event.type]
    assert told == ["link.shared", "link.unshared"]


def test_the_port_that_a_moved_cable_left_can_take_a_host(bench):
    moved = Port(2, 2)
    bench.cables = {A: moved, moved: A}
    bench.run(6)
    bench.speak(HOST, B)
    bench.run(0.3)
    assert bench.network.hosts[HOST].port == B


def test_a_recalled_link_is_down_until_a_probe_crosses_it_and_keeps_no_host_out(bench):
    links = bench.discovery.links
    cut, absent = Link(Port(1, 2), Port(2, 2)), Link(Port(1, 3), Port(9, 1))
    for link in (cut, absent, AB):
        links.recall(link, since=5.0)
    bench.run(2)
    assert [links.watches[x].down_since for x in (cut, absent, AB)] == [5.0, 5.0, None]
    bench.speak(HOST, absent.src)
    bench.run(0.3)
    assert bench.network.hosts[HOST].port == absent.src
    bench.cables[cut.src] = cut.dst
    bench.run(1)
    assert (bench.links(), links.watches[cut].down_since) == ({AB, BA, cut}, None)


def test_a_host_that_was_heard_before_its_ports_first_echo_is_forgotten(bench):
    port = Port(1, 2)
    bench.set_carrier(False, port)
    bench.set_carrier(True, port)
    [knock] = (send.frame for send in bench.sent_frames())
    bench.speak(HOST, port)
    assert bench.network.hosts[HOST].port == port
    bench.discovery.lldp_in(mac_bytes(lldp.SPENT) + knock[6:], port, bench.now)
    assert not bench.network.hosts


def test_a_probe_that_comes_late_on_a_link_leaves_no_rules_behind(bench):
    del bench.cables[A]
    bench.run(1)
    bench.cables[A] = B
    bench.run(1)
    bench.discovery.lldp_in(bench.last_probe(A), B, bench.now)
    assert bench.discovery.links.ignored == {"stale": 1}
    assert bench.network.guarded == set()


@pytest.mark.parametrize(
    ("age", "arrives", "reason"),
    [
        (3, Port(2, 3), "stale"),
        (0, Port(1, 2), "relayed"),  # back where it came from
        (0, Port(2, 2), "relayed"),  # from one host to another
        (0, B, "relayed"),  # on a port that has a neighbour
        (0, Port(2, 9), "stale"),
    ],
)
def test_a_genuine_probe_that_is_replayed_makes_no_link(bench, age, arrives, reason):
    bench.speak(HOST, Port(1, 2), "10.0.0.1")
    bench.speak(OTHER_HOST, Port(2, 2), "10.0.0.2")
    bench.run(1)
    bench.discovery.lldp_in(bench.last_probe(Port(1, 2)), arrives, bench.now + age)
    assert bench.discovery.links.ignored == {reason: 1}
    assert bench.links() == {AB, BA}
    assert len(bench.network.hosts) == 2


def test_a_slow_switch_is_neither_buried_in_probes_nor_flooded_and_its_link_is_found(bench):
    here, there = Port(1, 3), Port(2, 3)
    bench.mute = {1}
    bench.left.clear()
    bench.set_carrier(True, here)
    first = next(send.frame for send in bench.outbox.frames if send.ports == (3,))
    bench.run(2.5)

    assert here not in bench.speak(HOST, Port(2, 2))
    probed = [port for port, frame in bench.left if frame[12:14] == b"\x88\xcc"]
    assert probed.count(here) == 1 + probed.count(Port(1, 4))  # the other has only its rounds
    bench.discovery.lldp_in(first, there, bench.now)
    assert Link(here, there) in bench.links()


@pytest.mark.parametrize(("others_take", "trouble"), [(0.0, "stalled"), (2.0, None)])
def test_lateness_that_the_other_switches_share_is_not_held_against_one(others_take, trouble):
    bench = Bench()
    health, now = bench.health, bench.now
    for dpid in (3, 4):
        health.connected(dpid)
    health.barrier_sent(1, now)
    for second in range(1, 6):
        for dpid in (3, 4):
            health.barrier_sent(dpid, now + second - others_take)
            health.barrier_answered(dpid, now + second)
        health.tick(1, now + second)
    assert bench.network.trouble.get(1) == trouble
