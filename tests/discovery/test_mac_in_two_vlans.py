"""One MAC on different ports in different VLANs, as two routers' VRRP addresses can be."""

import random

import pytest

from controller.model.elements import Address, Host, Port
from controller.model.vlans import PortVlans
from mininet_scenarios import three_paths
from simulator.served import Served
from tests.discovery.bench import Bench
from tests.long import long

SHARED, NOT_IP = "00:00:5e:00:01:01", 0x9000
TRUNK = PortVlans.of("trunk", trunks=[10, 20])
VLAN_OF = {"10.0.0.1": 10, "10.0.0.2": 10, "10.0.0.3": 20, "10.0.0.4": 20}


def places(network):
    return {vlan: network.host_in(SHARED, vlan).port for vlan in (10, 20)}


@pytest.mark.parametrize("still_answers", [False, True])
def test_a_mac_leaves_a_trunk_in_one_vlan_only_and_only_once_it_is_silent_there(still_answers):
    bench, old, new = Bench(), Port(1, 2), Port(2, 4)
    for port in (old, new):
        bench.discovery.vlans.set(port, TRUNK, bench.now)
    for vlan in (10, 20):
        bench.speak(SHARED, old, f"10.{vlan}.0.1", vlan=vlan)
    bench.speak(SHARED, new, "10.20.0.1", vlan=20)
    for _ in range(20):
        for vlan in (10, 20) if still_answers else (10,):
            bench.speak(SHARED, old, f"10.{vlan}.0.1", vlan=vlan)
        bench.run(0.05)
    assert places(bench.network) == {10: old, 20: old if still_answers else new}
    assert bench.network.host_in(SHARED, 20).ips == ("10.20.0.1",)


def test_a_mac_that_is_left_with_one_place_is_an_ordinary_host_again():
    bench, old, new = Bench(), Port(1, 2), Port(2, 4)
    for vlan, port in ((10, old), (20, new)):
        bench.discovery.vlans.set(port, PortVlans.of("access", vlan), bench.now)
        bench.speak(SHARED, port, "10.0.0.1")
    assert places(bench.network) == {10: old, 20: new}
    bench.set_carrier(False, old)
    assert bench.network.hosts == {SHARED: Host(SHARED, new, (Address("10.0.0.1", 20),))}


@pytest.fixture
def served():
    """Hosts 2 and 4 have the same MAC."""
    served = Served(three_paths())
    served.kill()
    served.fabric.host("10.0.0.4").port = served.fabric.add_port(int(served.dpid("s4"), 16), 10**8)
    for ip in ("10.0.0.2", "10.0.0.4"):
        served.fabric.host(ip).mac = SHARED
    for switch in served.fabric.switches.values():
        switch.clear()
    hosts, served.fabric.hosts = served.fabric.hosts, []
    served.start()
    served.fabric.hosts = hosts
    for ip, vlan in VLAN_OF.items():
        dpid, number = (host := served.fabric.host(ip)).port
        served.api.call("PUT", f"/v1/ports/{dpid}/{number}/vlans", {"access": vlan}).expect(200)
        served.wires.announce(host)
    served.run(1)
    yield served
    served.kill()


def arrivals(served):
    """Where the frames of hosts 1 and 3 for the shared MAC arrive. A loop fails at once."""
    senders = map(served.fabric.host, ("10.0.0.1", "10.0.0.3"))
    header = {"eth_dst": SHARED, "eth_type": NOT_IP}
    for dpid in served.fabric.switches:  # frames that are under way
        tagged = header | {"eth_src": "00:00:00:00:00:03", "vlan_vid": 0x1000 | 20}
        served.fabric.trace(tagged, Port(dpid, 99), table=2)
    journeys = (served.fabric.trace(header | {"eth_src": x.mac}, x.port) for x in senders)
    return [[port for port, _ in journey.arrivals] for journey in journeys]


def test_each_vlans_frames_and_flows_reach_its_own_host_also_after_a_restart(served):
    ports = [served.fabric.host(ip).port for ip in ("10.0.0.2", "10.0.0.4")]
    assert arrivals(served) == [[ports[0]], [ports[1]]]
    ends = [("10.0.0.1", SHARED), ("10.0.0.3", "10.0.0.4"), (SHARED, "10.0.0.3")]
    for src, dst in ends:
        served.api.request_flow(src, dst, "1M").expect(201)

    def routes():
        flows = served.api.get("/v1/flows")["flows"]
        return [served.names(x["route"]["switches"]) for x in flows if x["state"] == "active"]

    before = routes()
    assert [(x[0], x[-1]) for x in before] == [("s1", "s2"), ("s1", "s4"), ("s4", "s1")]
    served.kill()
    hosts, served.fabric.hosts = served.fabric.hosts, []  # so that none announces itself
    served.start()
    served.fabric.hosts = hosts
    assert places(served.network) == {10: ports[0], 20: ports[1]}
    served.run(3)
    assert routes() == before
    assert arrivals(served) == [[ports[0]], [ports[1]]]


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 6))])
def test_nothing_loops_between_any_two_updates_as_cables_and_a_place_come_and_go(served, seed):
    rng, fabric, apply = random.Random(seed), served.fabric, served.apply
    guest, wanted = fabric.host("10.0.0.4"), arrivals(served)

    def apply_and_check(dpid, changes):
        apply(dpid, changes)
        assert all(set(x) <= set(y) for x, y in zip(arrivals(served), wanted, strict=True))

    served.apply = apply_and_check
    for _ in range(8):
        port = rng.choice([*fabric.peer, *[guest.port] * 4])
        for is_up in (False, True):
            served.stalled = {rng.choice(list(fabric.switches))}
            served.set_carrier(list(filter(None, (port, fabric.peer.get(port)))), is_up=is_up)
            served.run(0.2)
            served.stalled = set()
            served.run(0.5)
        served.wires.announce(guest)
        served.run(12)
        assert arrivals(served) == wanted
