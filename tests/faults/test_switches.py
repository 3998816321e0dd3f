"""Switches that reject rules, fill up, stall, hang up, reboot or are meddled with."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from controller.rules.layout import COOKIE, FLOWS, PORTS
from mininet_scenarios import Lab, three_paths, wait_until
from tests.faults import proxy as faults
from tests.faults.watching import (
    PATIENCE,
    QUICK,
    check_reservations,
    events,
    eventually,
    flows,
    holdings,
    holdings_at_rest,
    meet_hosts,
    path,
    path_taken,
    remove_flows,
    switch_states,
    udp,
    wait_for_holdings,
)
from tests.long import long

pytestmark = [pytest.mark.lab, pytest.mark.slow]

WIDE, LONG = ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]
FAULTS = ["rejects", "fails in hardware", "is full", "stalls", "drops"]
GRACE = 1
ALL_UP = {f"s{number}": "up" for number in range(1, 6)}


@pytest.fixture(scope="module")
def lab():
    with Lab(three_paths()) as lab:
        timers = {"audit_interval": 0.5, "switch_timeout": 1, "switch_grace": GRACE, **QUICK}
        controller = lab.start_controller(connect=False, **timers)
        with faults.Proxy(controller.openflow_port) as lab.proxy:
            lab.connect(lab.proxy.target)
            lab.wait_for_discovery(controller)
            meet_hosts(lab, controller)
            lab.at_rest = holdings_at_rest(lab)
            yield lab


@pytest.fixture(autouse=True)
def nothing_is_left_behind(lab, controller):
    yield
    lab.proxy.mend()
    remove_flows(controller)
    wait_for_holdings(lab, lab.at_rest)


def afresh(lab, controller, switch):
    """Reconnect a switch, which ends at once the time for which its faults are held against it."""
    seen = len(events(controller, "switch.up"))
    lab.disconnect(switch)
    lab.reconnect(switch)
    wait_until(lambda: len(events(controller, "switch.up")) > seen, f"{switch} again", PATIENCE)
    eventually(lambda: switch_states(controller), ALL_UP)


def each_fault(*usual):
    """A case of `afflict` for each fault. Those not named run only with --long."""
    cases = [fault if fault in usual else long(fault) for fault in FAULTS]
    return pytest.mark.parametrize("afflict", cases, indirect=True)


@pytest.fixture
def afflict(request, lab, controller):
    """Give a switch a fault, and return the code that a request which needs it should get."""
    afflicted = []

    def fill(switch):
        for table in (PORTS, FLOWS):
            limit = f"flow_limit={len(lab.rules(switch, f'table={table}'))}"
            create = ("--", "--id=@t", "create", "Flow_Table", limit, "overflow_policy=refuse")
            lab.vsctl(*create, "--", "set", "Bridge", switch, f"flow_tables:{table}=@t")

    def afflict(switch):
        afflicted.append(switch)
        if request.param == "is full":
            fill(switch)
        else:
            fault = {
                "rejects": faults.rejects_rules,
                "fails in hardware": faults.fails_in_hardware,
                "stalls": faults.stalls_at_a_rule,
                "drops": faults.drops_at_a_rule,
            }[request.param]
            lab.proxy.afflict(lab.dpid(switch), fault)
        is_silent = request.param in ("stalls", "drops")
        return "switch_unavailable" if is_silent else "switch_rejected"

    yield afflict
    lab.proxy.mend()
    for switch in afflicted:
        lab.vsctl("clear", "Bridge", switch, "flow_tables")
        afresh(lab, controller, switch)


@each_fault("stalls")
def test_a_request_goes_round_a_faulty_switch(lab, controller, afflict):
    afflict("s3")
    flow = controller.request_flow("h1", "h2", "50M").expect(201)
    assert (path(lab, flow), flow["confirmed"]) == (LONG, True)
    assert lab.trace("h1", "h2") == LONG
    check_reservations(controller)


@each_fault("rejects", "drops")
@pytest.mark.parametrize("end", ["s1", long("s2")])
def test_a_request_that_needs_a_faulty_switch_fails_cleanly(lab, controller, afflict, end):
    with lab.stream("h1", "h2") as best_effort:
        code = afflict(end)
        reply = controller.request_flow("h1", "h2", "50M")
        best_effort.wait_for(50)
    assert (reply.status, reply.body["code"]) == (502 if "rejected" in code else 503, code)
    assert end in reply.body["detail"]
    assert flows(controller) == {}
    check_reservations(controller)
    assert best_effort.stop().lost == 0


@each_fault("rejects")
def test_a_change_that_a_switch_does_not_take_leaves_the_flow_as_it_was(lab, controller, afflict):
    controller.request_flow("h1", "h2", "5M", id="kept").expect(201)
    with lab.stream("h1", "h2") as stream:
        code = afflict("s2")
        assert controller.change_flow("kept", rate="50M").expect(502, 503)["code"] == code
        flow = controller.flow("kept")
        assert (flow["rate_bps"], path(lab, flow)) == (5_000_000, ["s1", "s2"])
        assert path_taken(lab, stream) == ["s1", "s2"]
    assert stream.stop().lost == 0
    check_reservations(controller)


def test_a_stalled_switch_holds_up_no_request_that_does_not_need_it(lab, controller):
    lab.proxy.afflict(lab.dpid("s3"), faults.stalls_at_a_rule)
    with ThreadPoolExecutor(1) as pool:
        held_up = pool.submit(controller.request_flow, "h1", "h2", "50M")
        wait_until(lambda: flows(controller), "the first request to be admitted", interval=0.005)
        controller.request_flow("h3", "h4", "5M").expect(201)
        assert not held_up.done()
        lab.proxy.mend()
        held_up.result().expect(201)
    eventually(lambda: switch_states(controller), ALL_UP)


def test_losing_a_control_connection_costs_no_rule_and_no_packet(lab, controller):
    controller.request_flow("h1", "h2", "40M", id="old").expect(201)
    held = holdings(lab, "s3")
    with lab.stream("h1", "h2") as stream:
        lab.disconnect("s3")
        eventually(lambda: switch_states(controller)["s3"], "disconnected")
        assert path(lab, controller.flow("old")) == WIDE
        assert path(lab, controller.request_flow("h3", "h4", "20M").expect(201)) == LONG
        assert path_taken(lab, stream) == WIDE
        assert holdings(lab, "s3") == held

        stream.wait_for(1000 * (GRACE + 1), PATIENCE)
        assert switch_states(controller)["s3"] == "disconnected"
        assert path(lab, controller.flow("old")) == WIDE
        lab.reconnect("s3")
        eventually(lambda: switch_states(controller), ALL_UP)
        assert path_taken(lab, stream) == WIDE
    assert stream.stop().lost == 0


@pytest.mark.parametrize("switch", ["s1", long("s3")])
def test_a_switch_that_reboots_empty_is_refilled(lab, controller, switch):
    controller.request_flow("h1", "h2", "50M", id="f", protect=True).expect(201)
    held = holdings(lab)
    assert lab.groups(switch)
    lab.reboot(switch)
    wait_for_holdings(lab, held)
    assert lab.trace("h1", "h2") == WIDE


def test_the_audit_restores_ours_removes_our_stale_and_leaves_the_rest(lab, controller):
    controller.request_flow("h1", "h2", "50M", protect=True, match=udp(5000)).expect(201)
    ours = holdings(lab)
    lab.ofctl("add-flow", "s1", "cookie=0x7,table=1,priority=900,tcp,tp_dst=23,actions=drop")
    lab.ofctl("add-meter", "s1", "meter=7,kbps,band=type=drop,rate=1000")
    lab.ofctl("add-group", "s1", "group_id=7,type=all,bucket=output:1")
    theirs = holdings(lab) - ours
    assert len(theirs) == 3

    lab.ofctl("del-flows", "s1", "table=1,udp,tp_dst=5000")
    lab.ofctl("mod-flows", "s2", f"table=2,dl_dst={lab.hosts['h2'].mac},actions=drop")
    lab.ofctl("del-groups", "s3")
    lab.ofctl("del-meters", "s4")
    lab.ofctl("del-flows", "s5")
    lab.ofctl("add-flow", "s1", f"cookie={COOKIE:#x},table=1,priority=200,tcp,actions=drop")
    lab.ofctl("add-meter", "s1", "meter=10400,kbps,band=type=drop,rate=1000")
    wait_for_holdings(lab, ours | theirs)
    drifted = {event["dpid"] for event in events(controller, "switch.drift")}
    assert drifted == set(map(lab.dpid, ALL_UP))

    lab.ofctl("del-flows", "s1", "cookie=0x7/-1")
    lab.ofctl("del-meter", "s1", "meter=7")
    lab.ofctl("del-groups", "s1", "group_id=7")


def test_a_switch_without_meters_forwards_but_flows_do_not_start_there(lab, controller):
    def has_meters():
        return controller.topology()["switches"][0]["has_meters"]

    flow_id = controller.request_flow("h1", "h2", "50M").expect(201)["id"]
    lab.proxy.afflict(lab.dpid("s1"), faults.has_no_meters)
    lab.reboot("s1")
    eventually(has_meters, False)
    lab.wait_for_discovery(controller)
    meet_hosts(lab, controller)
    # If an audit came before the reboot, the reason is at first that s1 rejected the flow's meter.
    eventually(lambda: controller.flow(flow_id)["reason"], "no_meter")
    assert controller.request_flow("h3", "h4", "5M").expect(409)["code"] == "no_meter"
    assert controller.request_flow("h2", "h1", "50M").expect(201)["policed"]
    assert lab.trace("h2", "h1") == WIDE[::-1]
    assert lab.meters("s1") == []

    lab.proxy.mend()
    afresh(lab, controller, "s1")
    eventually(lambda: [flow["policed"] for flow in flows(controller).values()], [True, True])


def test_a_switch_without_openflow_13_gets_a_helpful_line(lab, controller):
    bridge = ("datapath_type=netdev", "protocols=OpenFlow10", "fail_mode=secure")
    lab.vsctl("add-br", "old", "--", "set", "Bridge", "old", *bridge)
    lab.vsctl("set-controller", "old", controller.target)
    wait_until(lambda: "does not offer OpenFlow 1.3" in controller.log(), "the line", PATIENCE)
    lab.vsctl("del-br", "old")
    assert "protocols=OpenFlow13" in controller.log()
    assert switch_states(controller) == ALL_UP
