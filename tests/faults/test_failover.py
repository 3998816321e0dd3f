"""Two controllers and three etcd members. Run with -s to see how long each takeover took."""

import itertools
import json
import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from controller.store.backup import export_records
from controller.store.etcd.gateway import Gateway, deadline_in, delete, put
from controller.store.location import parse_location
from mininet_scenarios import Lab, three_paths, wait_until
from mininet_scenarios.etcd import EtcdCluster
from mininet_scenarios.lab.commands import run
from mininet_scenarios.lab.rest import Client
from tests.faults.clients import Clients
from tests.faults.watching import (
    PATIENCE,
    WITH_HOG,
    events,
    eventually,
    flows,
    hog,
    holdings,
    holdings_at_rest,
    last_event,
    meet_hosts,
    roles,
    udp,
    wait_for_holdings,
    wait_for_path,
    wait_until_confirmed,
)
from tests.long import long
from tests.store.samples import without_history
from topology.times import format_moment

pytestmark = [pytest.mark.lab, pytest.mark.slow]

WIDE, LONG = ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]


@pytest.fixture(scope="module")
def etcd():
    with EtcdCluster() as cluster:
        yield cluster


@pytest.fixture(scope="module")
def lab(etcd):
    with Lab(three_paths()) as lab:
        for _ in range(2):
            lab.start_controller(WITH_HOG, store=etcd.location(), hold_down=0.3, discover=False)
        leader, _ = roles(lab)
        lab.wait_for_discovery(leader)
        meet_hosts(lab, leader)
        leader.request_flow("h1", "h2", "50M", id="established").expect(201)
        lab.at_rest = holdings_at_rest(lab)
        yield lab


def connections(controller):
    port = f"sport = :{controller.openflow_port}"
    return len(run("ss", "-Htn", "state", "established", port).splitlines())


def masters(lab):
    """Whom the switches obey. Open vSwitch brings this up to date every 5 s."""
    return lab.vsctl("--bare", "--columns=target", "find", "Controller", "role=master").split()


@pytest.fixture
def established(lab, controller):
    """Packets of a flow that was there before the fault. None may be lost, or leave its path."""
    with lab.stream("h1", "h2") as stream, lab.watch() as traffic:
        yield stream
        stream.wait_for(100)
        delivery = stream.stop()
    assert (delivery.lost, delivery.duplicated) == (0, 0)
    assert traffic.path("h1", "h2") == WIDE


@pytest.fixture
def clients(lab, established):
    clients = Clients(lab)
    with clients:
        clients.wait_for_service()
        yield clients
        clients.wait_for_service()
    leader, _ = roles(lab)
    clients.check(leader)
    for flow_id in flows(leader).keys() - {"established"}:
        leader.remove_flow(flow_id).expect(204)


def time_recovery(name, fault, *survivors):
    """Print how long after the fault a new flow is accepted."""
    start, numbers, turns = time.monotonic(), itertools.count(), itertools.cycle(survivors)
    fault()

    def accepted():
        reply = next(turns).request_flow("h4", "h3", "1k", match=udp(next(numbers)))
        reply.expect(201, 307, 503)
        return reply.status == 201

    wait_until(accepted, "a new flow to be accepted", PATIENCE, 0.05)
    print(f"\n{name}: a new flow after {time.monotonic() - start:.2f} s")


def test_a_standby_redirects_naming_the_leader(lab, controller):
    leader, standby = roles(lab)
    named = standby.get("/healthz")["leader"]
    assert standby.get("/healthz")["role"] == "standby"
    reply = standby.request_flow("h3", "h4", "1M")
    assert (reply.status, reply.body["code"], reply.body["leader"]) == (307, "not_leader", named)
    assert reply.headers["Location"] == f"{named}/v1/flows"
    assert list(flows(leader)) == ["established"]

    body = {"src": "10.0.0.3", "dst": "10.0.0.4", "rate": "1M", "id": "via/standby"}
    standby.call("POST", "/v1/flows", body, allow_redirects=True).expect(201)
    assert leader.flow("via/standby")["state"] == "active"
    standby.call("DELETE", "/v1/flows/via%2Fstandby", allow_redirects=True).expect(204)


def test_the_standby_takes_over_from_a_killed_leader(lab, clients):
    leader, standby = roles(lab)
    time_recovery("leader, SIGKILL", leader.kill, standby)
    leader.start()
    assert roles(lab) == (standby, leader)
    eventually(lambda: connections(leader), len(lab.wiring.switches))


@pytest.mark.long
def test_a_takeover_sends_only_what_a_switch_lacks_and_the_standby_nothing(lab, etcd, established):
    leader, standby = roles(lab)
    hosts = {"src": "10.0.0.3", "dst": "10.0.0.4", "rate": "10k"}
    kinds = [{}, {}, {"protect": True}, {"reverse_rate": "5k"}]
    asked = [hosts | kind | {"id": f"w{n}", "match": udp(n)} for n, kind in enumerate(kinds, 1)]
    leader.call("POST", "/v1/flows/batch", {"flows": asked, "atomic": True}).expect(200, 201)
    with closing(Gateway(parse_location(etcd.location()).members)) as gateway:
        for write in (put("/fitroute/records/flow/bad", "{"), delete("/fitroute/records/flow/bad")):
            gateway.call("kv/txn", {"success": [write]}, deadline_in(PATIENCE))
    eventually(lambda: "The record 'flow/bad' is damaged" in standby.log(), True)
    whole, since = holdings_at_rest(lab), time.monotonic()
    assert [rule for rule in whole if "tp_dst=2 " in rule]

    leader.kill()
    lab.ofctl("del-flows", "s1", "table=1,udp,tp_dst=2")
    while (held := holdings(lab, "s1")) and standby.get("/healthz")["role"] == "standby":
        assert not [rule for rule in held if "tp_dst=2 " in rule]
    wait_until_confirmed(standby)
    wait_for_holdings(lab, whole)
    elapsed, rules = time.monotonic() - since, lab.rules("s1", "table=1,udp", stats=True)
    new = [x for x in rules if float(re.search(r"duration=([\d.]+)", x)[1]) < elapsed]
    assert [re.search(r"tp_dst=(\d+)", x)[1] for x in new] == ["2"]
    for each in asked:
        standby.remove_flow(each["id"]).expect(204)
    leader.start()
    eventually(lambda: connections(leader), len(lab.wiring.switches))


def test_the_standby_takes_over_from_a_frozen_leader(lab, clients):
    leader, standby = roles(lab)
    try:
        time_recovery("leader, SIGSTOP", leader.freeze, standby)
    finally:
        leader.thaw()
    assert roles(lab) == (standby, leader)


def test_a_computation_that_outlasts_the_lease_does_not_cost_the_lead(lab, controller):
    leader, standby = roles(lab)
    since = last_event(leader)
    hog(leader)
    leader.change_flow("established", priority=0).expect(200)
    assert events(leader, "role.", since) == []
    assert roles(lab) == (leader, standby)


@pytest.mark.parametrize("fault", ["kill", long("freeze")])
def test_losing_the_etcd_member_that_leads_loses_nothing(lab, etcd, clients, fault):
    member, strike = etcd.leader(), getattr(etcd, fault)
    try:
        time_recovery(f"etcd's leader, {fault}", lambda: strike(member), *lab.controllers)
    finally:
        etcd.restart(member)


def test_without_a_quorum_writes_are_refused_and_traffic_goes_on(lab, etcd, established):
    leader, _ = roles(lab)
    wait_for_holdings(lab, lab.at_rest)
    etcd.kill(0, 1)
    try:
        assert leader.request_flow("h3", "h4", "1M", id="x").expect(503)["code"] == "no_leader"
        for each in lab.controllers:
            eventually(lambda each=each: each.get("/healthz"), {"status": "ok", "role": "standby"})
            assert each.remove_flow("established").expect(503)["code"] == "no_leader"
        established.wait_for(200)
        assert holdings(lab) == lab.at_rest
    finally:
        etcd.restart(0, 1)
    leader, _ = roles(lab)
    leader.request_flow("h3", "h4", "1M", id="x").expect(200, 201)  # it may have been stored
    leader.remove_flow("x").expect(204)


@pytest.mark.long
def test_a_deposed_leader_changes_neither_store_nor_switch(lab, etcd, controller, tmp_path):
    def stored():
        export_records(etcd.location(), tmp_path / "backup")
        # The new leader may store events meanwhile, such as the switches' answers to the old one.
        return without_history(json.loads((tmp_path / "backup").read_text())["records"])

    old, new = roles(lab)
    wait_for_holdings(lab, lab.at_rest)  # or the new leader would clear up what is left, later
    client = Client(old.url)  # a connection that was idle before could time out in the freeze
    old.freeze()
    with ThreadPoolExecutor() as pool:
        try:
            # It wakes to all of these at once, and to a cut that it would repair its own way.
            asked = [
                pool.submit(client.request_flow, "10.0.0.3", "10.0.0.4", "1M", match=udp(1)),
                pool.submit(client.request_flow, "10.0.0.1", "10.0.0.2", "50M", id="established"),
                pool.submit(client.remove_flow, "established"),
                pool.submit(client.call, "GET", "/v1/flows"),
                pool.submit(client.call, "PUT", "/v1/switches/s3/drain"),
            ]
            eventually(lambda: new.get("/healthz")["role"], "leader")
            new.change_flow("established", avoid=["s3", "s4"], rate="5M").expect(200)
            lab.cut("s1", "s3")
            lab.wait_for_discovery(new)
            eventually(lambda: [rule for rule in lab.rules("s3") if "priority=20," in rule], [])
            eventually(lambda: sum("priority=20," in rule for rule in lab.rules("s2")), 1)
            eventually(lambda: masters(lab), [new.target] * len(lab.wiring.switches))
            held, records = holdings_at_rest(lab), stored()
        finally:
            old.thaw()
        assert {each.result().status for each in asked} <= {307, 503}
    assert roles(lab) == (new, old)
    assert (holdings(lab), stored()) == (held, records)

    new.change_flow("established", avoid=[], rate="50M").expect(200)
    assert lab.trace("h1", "h2") == LONG
    lab.restore("s1", "s3")
    wait_for_path(lab, new, "established", WIDE)


def test_a_takeover_keeps_bookings_starts_what_is_due_and_drops_what_is_past(lab):
    leader, standby = roles(lab)
    eventually(lambda: connections(standby), len(lab.wiring.switches))
    soon = time.time() + 2  # while the lease of the dead leader runs out
    windows = {"past": (soon, 0.5), "due": (soon + 0.5, 600), "later": (soon + 3600, 600)}
    for flow_id, (start, length) in windows.items():
        window = {"start_at": format_moment(start), "duration_s": length}
        leader.request_flow("h3", "h4", "60M", id=flow_id, **window).expect(201)
    route = leader.flow("later")["route"]["switches"]
    leader.kill()
    wait_until(lambda: standby.get("/healthz")["role"] == "leader", "the takeover", PATIENCE)
    wait_until(lambda: standby.flow("due")["confirmed"], "the booking to start", PATIENCE)
    assert flows(standby).keys() == {"established", "due", "later"}
    later = standby.flow("later")
    assert (later["state"], later["route"]["switches"]) == ("scheduled", route)
    assert lab.names(standby.flow("due")["route"]["switches"]) == LONG
    for flow_id in ("due", "later"):
        standby.remove_flow(flow_id).expect(204)
    leader.start()


def test_a_takeover_with_no_flows_sees_the_network_before_it_answers(lab):
    leader, standby = roles(lab)
    eventually(lambda: connections(standby), len(lab.wiring.switches))
    leader.remove_flow("established").expect(204)
    time_recovery("leader, SIGTERM", lambda: os.kill(leader.pid, signal.SIGTERM), standby)
