"""Flows between subnets, on Open vSwitch with Linux routers."""

import re
import time

import pytest

from controller.cli.app import run
from mininet_scenarios import wait_until
from mininet_scenarios.lab.stream import Stream
from tests.faults.watching import PATIENCE, events, eventually, holdings, link, links_taken
from tests.routers.subnets import Subnet, drop_probes, forward, macs, router, tag

pytestmark = [pytest.mark.lab, pytest.mark.slow]

M = 10**6


def stream(src, dst, rate, ipv6=False):
    options = {"pps": 0, "size": None, "port": 0, "src_port": 0, "seconds": 60, "wait": True}
    return Stream(src, dst, rate, ipv6=ipv6, **options)


def two_subnets(machines, *router_switches, ends=("s1", "s3")):
    here, there = Subnet(), Subnet()
    gateway = router(machines.plug_in(*router_switches), here, there)
    src, dst = here.host(machines.plug_in(ends[0])), there.host(machines.plug_in(ends[1]))
    wait_until(lambda: src.reaches(dst.ip), "the router to forward")
    return src, gateway, dst


def segments(flow):
    return [(x["src"], x["dst"]) for x in (flow["route"] or {}).get("stretches", ())]


def is_carried(lab, src, dst, count, ipv6=False):
    """Wait until a rule of the flow has taken the packets on each of so many stretches."""

    def counters():
        rules = (
            x for switch in lab.wiring.switches for x in lab.rules(switch, "table=1", stats=True)
        )
        ours = (x for x in rules if f"_dst={dst.ip6 if ipv6 else dst.ip}" in x and "metadata" in x)
        return [int(re.search(r"n_packets=(\d+)", rule)[1]) for rule in ours]

    with stream(src, dst, "1M", ipv6):
        return wait_until(lambda: sum(x > 30 for x in counters()) == count, "the rules", PATIENCE)


@pytest.mark.long
@pytest.mark.parametrize("ipv6", [False, True])
def test_a_flow_through_a_router_keeps_its_rate_beside_a_flood(lab, controller, machines, ipv6):
    src, gateway, dst = two_subnets(machines, "s2")
    ends = (src.ip6, dst.ip6) if ipv6 else (src.ip, dst.ip)
    wait_until(lambda: src.reaches(ends[1]), "the router to forward")
    with lab.stream("h1", "h3", "30M"), lab.stream("h3", "h2", "30M"):
        flow = controller.request_flow(*ends, "15M").expect(201)
        with stream(src, dst, "15M", ipv6) as packets:
            packets.wait_for(500)
            before, _, after = packets.progress(), time.sleep(2), packets.progress()
    rate = (after[1] - before[1]) / (after[0] - before[0])
    print(f"{rate / M:.2f} of 15 Mbit/s")
    assert rate >= 0.97 * 15 * M
    assert segments(flow) == [(src.mac, gateway.mac), (gateway.mac, dst.mac)]
    assert re.findall(r"ttl=(\d+)", src.run("ping", "-nc1", ends[1])) == ["63"]


def test_a_link_that_is_crossed_twice_counts_twice(lab, controller, machines, capsys):
    src, _, dst = two_subnets(machines, "s2", "s1", ends=("s1", "s2"))
    avoid = {"avoid": ["s4"]}
    refusal = controller.request_flow(src.ip, dst.ip, "11M", **avoid).expect(409)
    assert (refusal["code"], refusal["max_rate_bps"]) == ("no_capacity", 10 * M)
    assert [x["src"]["dpid"] for x in refusal["limiting_links"]] == [lab.dpid("s1")]
    frontier = controller.get("/v1/routes", src=src.ip, dst=dst.ip)["frontier"]
    assert [(x["hops"], x["bottleneck_bps"]) for x in frontier] == [(2, 10 * M)]
    assert controller.request_flow(src.ip, dst.ip, "1M", max_hops=1).body["code"] == "constraint"

    flow = controller.request_flow(src.ip, dst.ip, "8M", **avoid).expect(201)
    assert link(lab, controller, "s1", "s2")["reserved_bps"] == 16 * M
    assert is_carried(lab, src, dst, 2)
    controller.change_flow(flow["id"], rate="4M", reverse_rate="1M").expect(200)
    assert link(lab, controller, "s2", "s1")["reserved_bps"] == 2 * M
    assert is_carried(lab, dst, src, 2)
    with pytest.raises(SystemExit):
        run(["flows", "show", flow["id"], "--url", controller.url])
    assert "s1 > s2 > router > s1 > s2 (2 hops" in capsys.readouterr().out


def test_two_routers_in_a_row_outlast_a_restart_and_a_cut(lab, controller, machines):
    here, between, there = Subnet(), Subnet(), Subnet()
    first = between.route(router(machines.plug_in("s2"), here, between), by=2)
    second = between.route(router(machines.plug_in("s3", "s3"), between, there, last=2))
    src, dst = here.host(machines.plug_in("s1")), there.route(there.host(machines.plug_in("s1")), 2)
    wait_until(lambda: src.reaches(dst.ip), "the routers to forward")
    flow = controller.request_flow(src.ip, dst.ip, "1M", protect=True).expect(201)
    inner, outer = macs(second)
    assert segments(flow) == [(src.mac, first.mac), (first.mac, inner), (outer, dst.mac)]
    assert is_carried(lab, src, dst, 3)

    held = {each for each in holdings(lab) if dst.ip in each}
    controller.restart()
    wait_until(lambda: controller.flow(flow["id"])["confirmed"], "the flow", 30)
    assert segments(controller.flow(flow["id"])) == segments(flow)
    assert {each for each in holdings(lab) if dst.ip in each} == held
    assert not events(controller, "flow.")

    with stream(src, dst, "500k") as packets:
        controller.freeze()
        try:
            lab.cut("s2", "s3")
            packets.wait_for(20)
        finally:
            controller.thaw()
            lab.restore("s2", "s3")
    lab.wait_for_discovery(controller)


def test_a_router_on_a_stick_changes_the_tag(lab, controller, machines):
    here, there = Subnet(), Subnet()
    src, gateway, dst = (machines.plug_in(switch) for switch in ("s1", "s2", "s3"))
    router(gateway, here, there, interfaces=tag(lab, machines, gateway, 10, 20))
    here.host(src, *tag(lab, machines, src, 10))
    there.host(dst, *tag(lab, machines, dst, 20))
    wait_until(lambda: src.reaches(dst.ip), "the router to forward")
    fields = {"match": {"vlan": 10}, "reverse_rate": "2M"}
    flow = controller.request_flow(src.ip, dst.ip, "2M", **fields).expect(201)
    assert segments(flow) == [(src.mac, gateway.mac), (gateway.mac, dst.mac)]
    assert is_carried(lab, src, dst, 2)
    assert is_carried(lab, dst, src, 2)


def test_a_host_may_send_by_its_other_interface(lab, controller, machines):
    subnet = Subnet()
    src, dst = subnet.join(machines.plug_in("s1", "s2"), 1), subnet.join(machines.plug_in("s3"), 2)
    src.run("sysctl", "net.ipv4.conf.all.arp_announce=2")
    src.configure_ip(
        f"addr add {subnet.addresses(3)[0]}/32 dev {src.interfaces[1]}",
        f"route add {dst.ip} dev {src.interfaces[1]} src {src.ip}",
    )
    wait_until(lambda: src.reaches(dst.ip), "an answer")
    flow = controller.request_flow(src.ip, dst.ip, "2M").expect(201)
    eventually(lambda: lab.names(controller.flow(flow["id"])["route"]["switches"]), ["s2", "s3"])
    assert is_carried(lab, src, dst, 1)
    assert controller.change_flow(flow["id"], reverse_rate="1M").body["code"] == "asymmetric_way"


def test_a_router_is_found_between_addresses_that_look_like_neighbours(lab, controller, machines):
    subnet = Subnet()
    gateway = router(machines.plug_in("s2"), subnet, Subnet())
    src, dst = subnet.join(machines.plug_in("s1"), 2), subnet.join(machines.plug_in("s3"), 130)
    src.configure_ip(f"route add {dst.ip} via {subnet.addresses(1)[0]}")
    flow_id = controller.request_flow(src.ip, dst.ip, "2M").expect(201)["id"]
    way = [(src.mac, gateway.mac), (gateway.mac, dst.mac)]
    eventually(lambda: segments(controller.flow(flow_id)), way)
    assert is_carried(lab, src, dst, 2)


@pytest.mark.long
def test_a_flow_follows_its_gateway_and_waits_while_that_does_not_forward(
    lab, controller, machines
):
    here, there = Subnet(), Subnet()
    old, new = router(machines.plug_in("s2"), here, there), machines.plug_in("s3")
    src, dst = here.host(machines.plug_in("s1")), there.host(machines.plug_in("s3"))
    router(new, here, there, last=2)
    wait_until(lambda: src.reaches(dst.ip) and new.reaches(dst.ip), "the router to forward")
    flow_id = controller.request_flow(src.ip, dst.ip, "2M").expect(201)["id"]

    address = here.addresses(1)[0]
    old.configure_ip(f"addr del {address}/24 dev {old.port.name}")
    new.add_address(address).announce()
    moved = [(src.mac, new.mac), (new.mac, dst.mac)]
    eventually(lambda: segments(controller.flow(flow_id)), moved)
    assert is_carried(lab, src, dst, 2)

    forward(new, False)
    eventually(lambda: controller.flow(flow_id)["reason"], "untraceable")
    refusal = controller.request_flow(src.ip, dst.ip, "1M", match={"proto": "udp"}).expect(409)
    assert refusal["code"] == "untraceable"
    assert f"from {src.mac} to {new.mac}" in refusal["detail"]
    assert links_taken(controller) == []
    forward(new)
    eventually(lambda: segments(controller.flow(flow_id)), moved)


def test_where_probes_are_dropped_the_way_back_or_the_traffic_shows_the_way(
    lab, controller, machines
):
    src, gateway, dst = two_subnets(machines, "s2")
    way = [(src.mac, gateway.mac), (gateway.mac, dst.mac)]
    drop_probes(src)
    assert segments(controller.request_flow(src.ip, dst.ip, "2M").expect(201)) == way

    drop_probes(dst)
    drop_probes(gateway)
    wait_until(lambda: src.reaches(dst.ip6), "the router to forward")
    flow = controller.request_flow(src.ip6, dst.ip6, "2M").expect(201)
    assert not segments(flow)  # nothing shows a router so far
    assert is_carried(lab, src, dst, 2, ipv6=True)
    assert segments(controller.flow(flow["id"])) == way
