"""Links that die silently, flap or fill up, and hosts that move, flood or lie."""

import socket
import time

import pytest

from controller.discovery import lldp
from controller.model.elements import Port
from mininet_scenarios import Lab, three_paths, wait_until
from tests.faults.watching import (
    PATIENCE,
    QUICK,
    WITH_HOG,
    check_reservations,
    events,
    eventually,
    flows,
    hog,
    ignored,
    last_event,
    link,
    meet_hosts,
    metric,
    path,
    path_taken,
    remove_flows,
    udp,
    wait_for_path,
)

pytestmark = [pytest.mark.lab, pytest.mark.slow]

SHORT, WIDE, LONG = ["s1", "s2"], ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]
TIME_TO_WITHDRAW = 2.5
"""Longer than a dead link lasts with these timers, so a link that outlasts it was not doubted."""


@pytest.fixture(scope="module")
def lab():
    with Lab(three_paths()) as lab:
        meet_hosts(lab, lab.start_controller(WITH_HOG, damping=3, **QUICK))
        yield lab


@pytest.fixture(autouse=True)
def tidy(lab, controller):
    yield
    remove_flows(controller)
    lab.wait_for_discovery(controller)


@pytest.fixture
def no_link_changes(controller):
    since = last_event(controller)
    yield
    assert events(controller, "link.", since) == []


def test_a_link_that_dies_silently_is_withdrawn_and_comes_back(lab, controller):
    controller.request_flow("h1", "h2", "50M", id="f").expect(201)
    with lab.stream("h1", "h2") as stream:
        lab.silence("s3", "s2")
        wait_for_path(lab, controller, "f", LONG)
        lab.wait_for_discovery(controller)
        assert path_taken(lab, stream) == LONG
        lab.restore("s3", "s2")
        wait_for_path(lab, controller, "f", WIDE)
    print(f"a silent link cost {stream.stop().longest_gap:.2f} s")


def test_a_link_that_dies_in_one_direction_is_withdrawn_in_that_direction(lab, controller):
    controller.request_flow("h1", "h2", "5M", id="there").expect(201)
    controller.request_flow("h2", "h1", "5M", id="back").expect(201)
    with lab.stream("h1", "h2") as there, lab.stream("h4", "h3") as other_way:
        lab.silence("s1", "s2", both=False)
        wait_for_path(lab, controller, "there", WIDE)
        lab.wait_for_discovery(controller)
        there.wait_for(100)
    assert path(lab, controller.flow("back")) == ["s2", "s1"]
    assert other_way.stop().lost == 0
    assert lab.pingall() == []
    lab.restore("s1", "s2")


def test_a_cut_whose_detour_fits_only_some_leaves_each_moved_or_waiting(lab, controller):
    for number in range(5):
        flow = controller.request_flow("h1", "h2", "20M", id=f"f{number}", match=udp(5000 + number))
        assert path(lab, flow.expect(201)) == WIDE
    lab.cut("s1", "s3")

    def paths():
        return [path(lab, flow) for flow in flows(controller).values() if flow["confirmed"]]

    eventually(paths, [LONG, LONG, LONG, None, None])
    check_reservations(controller)
    for flow in flows(controller).values():
        port = flow["match"]["dst_port"]
        if flow["route"]:
            assert lab.trace("h1", "h2", port=port) == LONG
        else:
            assert (flow["state"], flow["reason"]) == ("waiting", "no_capacity")
            assert lab.rules("s1", f"udp,tp_dst={port}") == []

    controller.remove_flow("f0").expect(204)
    eventually(paths, [LONG, LONG, LONG, None])
    lab.restore("s1", "s3")
    eventually(paths, [WIDE] * 4)
    check_reservations(controller)


def test_a_flapping_link_is_damped_until_it_has_calmed_down(lab, controller):
    def state():
        return link(lab, controller, "s4", "s5")["state"]

    def flap():
        lab.cut("s4", "s5")
        eventually(state, "down")
        lab.restore("s4", "s5")
        return wait_until(lambda: state() != "down" and state(), "the link", PATIENCE) == "damped"

    controller.request_flow("h1", "h2", "50M", id="f", avoid=["s3"]).expect(201)
    wait_until(flap, "the link to be damped", PATIENCE)
    assert controller.flow("f")["state"] == "waiting"
    wait_for_path(lab, controller, "f", LONG)


def test_a_saturated_link_is_not_withdrawn(lab, controller, no_link_changes):
    # Straight out of the port: the controller's own meters would keep the link from filling.
    bypass = f"table=0,priority=5000,udp,nw_src={lab.hosts['h1'].ip}"
    lab.ofctl("add-flow", "s1", f"{bypass},actions=output:{lab.port('s1', 's2').number}")
    with lab.stream("h1", "h2", "60M") as flood:
        flood.wait_for(int(TIME_TO_WITHDRAW * 10e6 / 8 / 1514), PATIENCE)
    lab.ofctl("del-flows", "s1", "--strict", bypass)
    assert flood.stop().lost > flood.stop().sent / 2


def test_a_long_computation_withdraws_no_link_and_blames_no_switch(controller, no_link_changes):
    since = last_event(controller)
    hog(controller)
    heard = metric(controller, "fitroute_packet_ins_total")
    wait_until(lambda: metric(controller, "fitroute_packet_ins_total") > heard + 30, "more probes")
    assert events(controller, "switch.", since) == []


def test_a_flood_of_packet_ins_from_one_host_harms_nothing(lab, controller, no_link_changes):
    flooder, before = lab.hosts["h3"], metric(controller, "fitroute_packet_ins_total")
    mac = bytes.fromhex(flooder.mac.replace(":", ""))
    kinds = (
        b"\xff" * 6 + mac + b"\x88\xb5",
        b"\x02" * 6 + mac + b"\x88\xb5",
        mac * 2 + b"\x88\xcc",
    )
    sent, until = 0, time.monotonic() + TIME_TO_WITHDRAW
    while time.monotonic() < until:
        flooder.send(*[kind + sent.to_bytes(50) for kind in kinds] * 500)
        sent += 1500
        flow = controller.request_flow("h1", "h2", "5M").expect(201)
        controller.remove_flow(flow["id"]).expect(204)
    assert metric(controller, "fitroute_packet_ins_total") - before < sent / 2
    lab.hosts["h1"].run("ip", "neigh", "flush", "all")
    assert lab.ping("h1", "h2", timeout=5) == 1


def overheard_probe(host):
    with host.open_socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(lldp.ETH_TYPE)) as raw:
        raw.settimeout(PATIENCE)
        return raw.recv(1514)


def test_bad_lldp_is_counted_and_makes_no_link(lab, controller, no_link_changes):
    h1, h2 = lab.hosts["h1"], lab.hosts["h2"]
    before = controller.topology()
    genuine = overheard_probe(h2)
    others = lldp.Signer().write(lldp.Probe(Port(2, 1), time.time()), h2.mac)
    foreign = genuine[:14] + bytes.fromhex("0207 04 020000000001 0402 0731 0602 0078 0000")
    frames = [
        ("relayed", genuine),
        ("truncated", genuine[:70]),
        ("foreign", foreign.ljust(60, b"\0")),
        ("forged", others),
        ("forged", genuine.replace(b"dpid:0000000000000002", b"dpid:0000000000000003")),
    ]
    for reason, frame in frames:
        count = ignored(controller, reason)
        h1.send(frame)
        eventually(lambda reason=reason: ignored(controller, reason), count + 1)

    count = ignored(controller, "stale")
    wait_until(
        lambda: h1.send(genuine) or ignored(controller, "stale") > count, "it to age", interval=0.1
    )
    after = controller.topology()
    assert (after["version"], after["hosts"]) == (before["version"], before["hosts"])


@pytest.mark.parametrize(("switch", "announce"), [("s5", True), ("s2", False)])
def test_a_host_that_moves_takes_its_flows_along(lab, controller, switch, announce):
    controller.request_flow("h1", "h4", "50M", id="to", avoid=["s3"]).expect(201)
    controller.request_flow(lab.hosts["h4"].mac, "h1", "50M", id="from", avoid=["s3"]).expect(201)
    lab.move_host("h4", switch, announce=announce)
    way = LONG[: LONG.index(switch) + 1]
    wait_for_path(lab, controller, "to", way)
    wait_for_path(lab, controller, "from", way[::-1])
    assert lab.trace("h1", "h4") == way
    assert len(controller.topology()["hosts"]) == 4
    check_reservations(controller)
