"""Each release, taken from git history, is killed and replaced by this code on its store."""

import socket
import sqlite3
import time
from contextlib import ExitStack, closing

import pytest

from controller.store.versions import FORMAT
from mininet_scenarios import Lab, LabError, from_links
from mininet_scenarios.etcd import EtcdCluster
from mininet_scenarios.lab.capture import Capture
from tests.compatibility import etcd_dump
from tests.compatibility.installation import COMMITS, Installation
from tests.faults import proxy
from tests.faults.lifecycle.overlapping import begin
from tests.faults.lifecycle.triangle import SETTINGS, M, add, body, mend, stall, triangle
from tests.faults.watching import (
    events,
    eventually,
    flows,
    lasting,
    meet_hosts,
    path,
    roles,
    runs_as_a_flow,
    settings_of,
    wait_for_path,
)
from tests.long import long
from topology.times import format_moment

pytestmark = [pytest.mark.lab, pytest.mark.slow]

WIDE, LONG = ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]
STARTUP_GRACE = 5
PPS = 500
*EARLIER, LATEST = COMMITS


def meet_hosts_of(version, lab, controller):
    """0.1.0 floods nowhere, so it has no flooding to wait for."""
    if version != "0.1.0":
        meet_hosts(lab, controller)
        return
    lab.wait_for_discovery(controller)
    for host in lab.hosts.values():
        host.announce()
    eventually(lambda: len(controller.topology()["hosts"]), len(lab.hosts))
    eventually(lambda: lab.pingall(timeout=1), [])
    lab.ovs.heed_backoff()


def wait_until_confirmed(controller):
    """All but a booking, which has no rules to confirm."""

    def unconfirmed():
        return [x["id"] for x in flows(controller).values() if not x["confirmed"]]

    eventually(lambda: set(unconfirmed()) - {"booked"}, set())


def format_of(controller):
    with closing(sqlite3.connect(f"file:{controller.settings['store']}?mode=ro", uri=True)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def four_paths():
    """From s1 to s2: directly, by s3, by s6, and by s4 and s5."""
    ways = ["s1 s2", "s1 s3", "s3 s2", "s1 s6", "s6 s2", "s1 s4", "s4 s5", "s5 s2"]
    hosts = {"h1": "s1", "h2": "s2", "h3": "s1", "h4": "s2", "h5": "s3", "h6": "s4"}
    return from_links([(*way.split(), 100) for way in ways], hosts)


def configure_one_of_everything(lab, controller):
    """Return the override's URL. No running flow is on the links that best-effort traffic takes."""
    detour = {"avoid": ["s1-s2"]}
    controller.call("PUT", "/v1/switches/s6/drain").expect(200)
    add(controller, "plain", "10M", 5001, **detour)
    add(controller, "protected", "10M", 5002, protect=True, **detour)
    controller.request_flow("h3", "h2", "10M", id="two-way", reverse_rate="5M", **detour).expect(
        201
    )
    add(controller, "leased", "10M", 5004, duration_s=600, **detour)
    add(controller, "waiting", "60M", 5005, max_hops=1)
    controller.request_flow("s3", "s4", "10M", id="switches", avoid=["s1"]).expect(201)
    bounds = {"min_rate": "1M", "max_rate": "5M"}
    controller.request_flow("h3", "h4", "auto", id="auto", **bounds, **detour).expect(201)
    override = f"/v1/ports/s1/{lab.port('s1', 's2').number}/capacity"
    controller.call("PUT", override, {"capacity": "50M"}).expect(200)
    wait_until_confirmed(controller)
    return override


def configure_what_came_with_0_2(lab, controller):
    """A name, a flow that uses it and `via`, and a booking."""
    controller.call("PUT", f"/v1/hosts/{lab.hosts['h4'].ip}/name", {"name": "nas"}).expect(200)
    add(controller, "via", "5M", 5009, dst="nas", via=["s3"])
    add(controller, "booked", "10M", 5010, start_at=format_moment(round(time.time()) + 3600))
    wait_until_confirmed(controller)


def start_streams(lab, controller, stack):
    """One for each flow and direction, and one of best-effort traffic."""
    ports = {"plain": 5001, "protected": 5002, "leased": 5004}
    streams = {name: lab.stream("h1", "h2", pps=PPS, port=port) for name, port in ports.items()}
    streams["way there"] = lab.stream("h3", "h2", pps=PPS, port=5003)
    streams["way back"] = lab.stream("h2", "h3", pps=PPS, port=5003)
    streams["switches"] = lab.stream("h5", "h6", pps=PPS, port=5006)
    if "via" in flows(controller):
        streams["via"] = lab.stream("h1", "h4", pps=PPS, port=5009)
    streams["waiting"] = lab.stream("h1", "h2", pps=100, port=5005)
    streams["ordinary"] = lab.stream("h1", "h4", pps=100, port=5008)
    with lab.stream("h3", "h4", "4500k"):  # what is dropped while the flow grows is not counted
        eventually(lambda: controller.flow("auto")["rate_bps"], 5 * M)
        streams["auto"] = lab.stream("h3", "h4", pps=10, port=5007)
    streams["auto"].set_rate("3M")
    return {name: stack.enter_context(stream) for name, stream in streams.items()}


def capture_best_effort_links(lab, stack):
    """A flow that lost its rules would lose no packet, but its packets would show here."""
    ports = [lab.port(*ends) for ends in (("s2", "s1"), ("s1", "s2"), ("s4", "s1"))]
    raw = (socket.AF_PACKET, socket.SOCK_RAW)
    return [stack.enter_context(Capture(socket.socket(*raw), port.name)) for port in ports]


def udp_ports(captures):
    frames = (frame for capture in captures for frame in capture.frames())
    return {int.from_bytes(x[36:38]) for x in frames if x[12:14] == b"\x08\x00" and x[23] == 17}


def as_released(now, then):
    """What is shown now, without the fields that were added since."""
    if isinstance(then, dict):
        return {name: as_released(now[name], value) for name, value in then.items()}
    if isinstance(then, list | tuple) and len(now) == len(then):
        return type(then)(map(as_released, now, then))
    return now


def state_of(controller):
    """Without the wording of why a flow waits."""
    found = {key: lasting(flow) | {"detail": None} for key, flow in flows(controller).items()}
    names = controller.topology().get("host_names", {})
    return {"flows": found, "settings": settings_of(controller), "names": names}


def rules_of(lab):
    return {switch: lab.rules(switch) + lab.groups(switch) for switch in lab.wiring.switches}


@pytest.mark.parametrize("version", [*map(long, EARLIER), LATEST])
def test_an_upgrade_under_traffic_loses_no_flow_and_no_packet(version, tmp_path):
    installation = Installation(version, tmp_path)
    # 0.1.0 would take the queues beneath a shaper for the link's rate.
    with Lab(four_paths(), queues=version != "0.1.0") as lab, ExitStack() as stack:
        timers = {"startup_grace": STARTUP_GRACE, "audit_interval": 2}
        controller = lab.start_controller(env=installation.env, discover=False, **timers)
        meet_hosts_of(version, lab, controller)
        override = configure_one_of_everything(lab, controller)
        if version != "0.1.0":
            configure_what_came_with_0_2(lab, controller)
        streams = start_streams(lab, controller, stack)
        captures = capture_best_effort_links(lab, stack)
        before = state_of(controller)
        assert [x["id"] for x in flows(controller).values() if not x["route"]] == ["waiting"]
        assert format_of(controller) < FORMAT  # so it is the release that runs

        controller.kill()
        installation.upgrade()
        controller.start()
        wait_until_confirmed(controller)
        assert format_of(controller) == FORMAT
        after = state_of(controller)
        assert as_released(after, before) == before
        assert after["flows"].keys() == before["flows"].keys()
        for _ in range(STARTUP_GRACE + 3):  # by then it has removed the rules that it does not want
            streams["plain"].wait_for(PPS)
            assert udp_ports(captures) == {streams["waiting"].port, streams["ordinary"].port}

        deliveries = {name: stream.stop() for name, stream in streams.items()}
        print({name: delivery.sent for name, delivery in deliveries.items()})
        faults = {name: (each.lost, each.duplicated) for name, each in deliveries.items()}
        assert faults == dict.fromkeys(streams, (0, 0))
        assert events(controller, "flow.") == []

        upgraded = rules_of(lab)
        for switch in lab.wiring.switches:
            lab.reboot(switch)
        eventually(lambda: rules_of(lab), upgraded)  # none of the release's rules was left over

        lab.wait_for_discovery(controller)
        controller.call("DELETE", override).expect(204)
        wait_for_path(lab, controller, "waiting", ["s1", "s2"])
        assert path(lab, controller.flow("plain")) == WIDE
        lab.cut("s1", "s3")
        wait_for_path(lab, controller, "plain", LONG)  # and not by s6, which is still drained
        assert "Traceback" not in controller.log()


@pytest.mark.long
def test_a_new_standby_takes_over_from_the_last_release_and_only_then_upgrades_etcd(tmp_path):
    def format_in_etcd():
        return int(dict(etcd_dump.dump(etcd, "fitroute")["entries"])["format"])

    with EtcdCluster(1) as etcd, Lab(four_paths()) as lab:
        settings = {"store": etcd.location(), "connect": False}
        old = lab.start_controller(env=Installation("0.2.0", tmp_path).env, **settings)
        new = lab.start_controller(**settings)
        lab.connect(old.target, new.target)
        assert roles(lab) == (old, new)
        meet_hosts(lab, old)
        configure_what_came_with_0_2(lab, old)
        before = state_of(old)
        with lab.stream("h1", "h4", pps=PPS, port=5009) as stream:
            stream.wait_for(PPS // 10)
            assert format_in_etcd() == 2
            old.kill()
            eventually(lambda: new.get("/healthz")["role"], "leader")
            wait_until_confirmed(new)
            eventually(lambda: as_released(state_of(new), before), before)
            assert format_in_etcd() == FORMAT
            stream.wait_for(PPS)
        assert stream.stop().lost == 0
        assert events(new, "flow.") == []


def reuse_an_id_during_its_change(lab, controller):
    """While f's ingress stalls: change f, remove it, add g, and add f again. Afterwards add h.

    The second f shares a batch with a flow that s3 holds up, so that the change is always the
    first to learn of its failure. That leaves g, "held up" and h.
    """
    add(controller, "f", "10M", 5001)
    stall(lab, "s1")
    change = begin(controller, "PATCH", "/v1/flows/f", {"rate": "20M"})
    removal = begin(controller, "DELETE", "/v1/flows/f")
    add(controller, "g", "3M", 5002, src="h5")
    stall(lab, "s3")
    again = [body(lab, "f", "5M", 5003), body(lab, "held up", "1M", 5005, src="h5")]
    batch = begin(controller, "POST", "/v1/flows/batch", {"flows": again})
    lab.proxy.keep_away(lab.dpid("s1"))
    change.reply().expect(503)
    removal.reply().expect(204)
    lab.proxy.mend(lab.dpid("s3"))
    refused, accepted = batch.reply().expect(200)["results"]
    assert (refused["code"], accepted["state"]) == ("switch_unavailable", "active")
    mend(lab, controller)
    add(controller, "h", "7M", 5004, src="h5")


def metered(controller):
    """The flows whose meters see packets."""
    return {x["id"] for x in flows(controller).values() if (x["measured"] or {}).get("rate_bps")}


@pytest.mark.long
def test_a_store_that_the_first_release_damaged_opens_with_every_flow(tmp_path):
    installation = Installation("0.1.0", tmp_path)
    with Lab(triangle()) as lab:
        controller = lab.start_controller(env=installation.env, connect=False, **SETTINGS)
        with proxy.Proxy(controller.openflow_port) as lab.proxy:
            lab.connect(lab.proxy.target)
            meet_hosts_of("0.1.0", lab, controller)
            reuse_an_id_during_its_change(lab, controller)
            with pytest.raises(LabError, match="damaged: it has the same meter slot"):
                controller.restart()

            installation.upgrade()
            for _ in range(2):  # the second start reads what the first one made of it
                controller.restart()
                wait_until_confirmed(controller)
                rates = {flow["id"]: flow["rate_bps"] for flow in flows(controller).values()}
                assert rates == {"g": 3 * M, "held up": M, "h": 7 * M}
            for flow_id, port in (("g", 5002), ("h", 5004)):
                with lab.stream("h5", "h2", port=port) as stream:
                    assert runs_as_a_flow(lab, stream, "s3")
                    eventually(lambda: metered(controller), {flow_id})
