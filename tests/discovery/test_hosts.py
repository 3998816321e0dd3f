"""Learning hosts, their limits, and where their broadcasts go, without real switches."""

from controller.discovery.frame import Frame
from controller.discovery.hosts import IDLE, MAX_ADDRESSES
from controller.discovery.relay import FLOOD_BUDGET, STOPGAP
from controller.model.elements import Address, Host, Port
from tests.discovery.bench import A, Bench, port_state

EDGES = [Port(dpid, number) for dpid in (1, 2) for number in (2, 3, 4)]
HERE, *ELSEWHERE = EDGES


def mac(number):
    return f"00:00:00:00:00:{number:02x}"


def test_a_broadcast_reaches_every_other_edge_port_once():
    assert Bench().speak(mac(1), HERE) == ELSEWHERE


def test_nothing_is_learned_or_flooded_from_a_link_between_switches():
    bench = Bench()
    assert bench.speak(mac(1), A, "10.0.0.1") == []
    assert bench.network.hosts == {}


def test_a_host_on_a_switch_that_is_out_of_reach_is_looked_for_everywhere():
    bench = Bench()
    bench.speak(mac(2), EDGES[-1], "10.0.0.2")
    assert not bench.discovery.hosts.is_missing(Address("10.0.0.2"))
    bench.health.disconnected(2, bench.now)
    assert bench.discovery.hosts.is_missing(Address("10.0.0.2"))


def test_frames_follow_a_one_way_link_in_its_direction_only():
    bench = Bench()
    bench.speak(mac(1), HERE)
    bench.speak(mac(2), EDGES[-1])
    del bench.cables[A]
    bench.run(4)
    assert bench.speak(mac(1), HERE) == EDGES[1:3]
    assert bench.speak(mac(1), HERE, to=mac(2)) == []
    assert bench.speak(mac(2), EDGES[-1]) == EDGES[:-1]
    assert bench.speak(mac(2), EDGES[-1], to=mac(1)) == [HERE]


def test_unicast_is_passed_on_only_while_its_rules_may_be_on_their_way():
    bench = Bench()
    bench.speak(mac(2), EDGES[-1])
    assert bench.speak(mac(1), HERE, to=mac(2)) == [EDGES[-1]]
    for _ in range(20):
        bench.run(STOPGAP + 0.1)
        assert bench.speak(mac(1), HERE, to=mac(2)) == []
    bench.speak(mac(2), EDGES[-2])
    bench.run(0.1)
    assert bench.speak(mac(1), HERE, to=mac(2)) == [EDGES[-2]]


def test_a_host_that_speaks_on_another_port_has_moved_there_with_its_addresses():
    bench = Bench()
    bench.speak(mac(1), HERE, "10.0.0.1")
    bench.speak(mac(1), EDGES[-1])
    bench.run(0.1)
    assert bench.network.owner(Address("10.0.0.1")).port == EDGES[-1]
    assert not any(HERE in link for link in bench.network.capacity)


def test_a_frame_that_came_over_a_link_not_yet_found_moves_no_host():
    bench, near, far = Bench(), Port(1, 4), Port(2, 4)
    bench.speak(mac(1), HERE)
    bench.set_carrier(False, near, far)
    bench.cables |= {near: far, far: near}
    bench.discovery.port_status(far, port_state(far), bench.now)
    bench.outbox.frames.clear()  # the first probe is lost
    assert bench.speak(mac(1), far, "10.0.0.1") == []
    bench.set_carrier(True, near)
    bench.run(2)
    assert [x.type for x in bench.events.after(0) if "host" in x.about] == ["host.up"]


def test_an_announcement_that_overtakes_its_ports_status_counts():
    bench = Bench()
    bench.speak(mac(1), HERE)
    bench.set_carrier(False, EDGES[-1])
    bench.speak(mac(1), EDGES[-1])
    bench.run(0.3)
    bench.set_carrier(True, EDGES[-1])
    bench.run(0.4)
    assert bench.network.hosts[mac(1)].port == EDGES[-1]


def test_all_that_a_host_says_in_its_new_ports_first_moment_is_delivered_in_order():
    bench, port = Bench(), EDGES[-1]
    bench.speak(mac(1), HERE)
    bench.set_carrier(False, port)
    bench.set_carrier(True, port)
    said = [b"announcement", b"DHCP discover", b"membership report"]
    for data in said:
        frame = Frame(mac(1), "ff:ff:ff:ff:ff:ff", None, data)
        bench.discovery.frame_in(frame, port, bench.now, forwarded=False)
    bench.run(1)
    assert [data for where, data in bench.left if where == HERE and data in said] == said


def test_an_announcement_that_had_to_wait_undoes_nothing_that_came_later():
    bench = Bench()
    bench.speak(mac(1), HERE)
    bench.set_carrier(False, EDGES[-1])
    bench.set_carrier(True, EDGES[-1])
    for address in ("10.0.0.1", "10.0.0.2"):
        bench.speak(mac(1), EDGES[-1], address)
    bench.speak(mac(2), EDGES[1], "10.0.0.2")
    bench.speak(mac(1), HERE)
    bench.run(1)
    assert set(bench.network.hosts.values()) == {
        Host(mac(1), HERE, (Address("10.0.0.1", 0),)),
        Host(mac(2), EDGES[1], (Address("10.0.0.2", 0),)),
    }


def test_one_ports_broadcasts_are_bounded_and_leave_the_others_theirs():
    bench = Bench()
    copies = sum(len(bench.speak(mac(1), HERE)) for _ in range(FLOOD_BUDGET))
    assert FLOOD_BUDGET * 0.9 < copies <= FLOOD_BUDGET
    assert bench.speak(mac(2), EDGES[-1]) == EDGES[:-1]


def test_an_address_leaves_a_silent_owner_and_a_host_keeps_only_its_newest():
    bench = Bench()
    bench.speak(mac(1), HERE, "10.0.0.1")
    bench.speak(mac(2), EDGES[1], "10.0.0.1")
    bench.run(0.1)
    assert [host.ips for host in bench.network.hosts.values()] == [(), ("10.0.0.1",)]
    addresses = [f"10.0.1.{number}" for number in range(MAX_ADDRESSES + 5)]
    for address in addresses:
        bench.speak(mac(2), EDGES[1], address)
    assert list(bench.network.owners) == addresses[5:]


def test_a_router_keeps_the_addresses_that_flows_name_however_many_it_has():
    bench = Bench()
    addresses = [f"10.0.1.{number}" for number in range(2 * MAX_ADDRESSES)]
    bench.named[mac(1)] = set(addresses[: MAX_ADDRESSES + 3])
    for address in addresses:
        bench.speak(mac(1), HERE, address)
    assert bench.network.owners.keys() == {*bench.named[mac(1)], addresses[-1]}


def test_an_address_has_an_owner_in_each_vlan():
    bench = Bench()
    for number, vlan in enumerate([0, 10, 20, 10], 1):
        bench.speak(mac(number), EDGES[number], "10.0.0.1", vlan=vlan)
    bench.run(0.1)
    owners = {vlan: host.mac for vlan, host in bench.network.owners["10.0.0.1"].items()}
    assert owners == {0: mac(1), 10: mac(4), 20: mac(3)}
    assert bench.discovery.hosts.is_missing(Address("10.0.0.1", 30))


def test_at_a_limit_only_an_idle_host_without_flows_gives_way():
    bench = Bench(max_hosts=3, max_hosts_per_port=2)
    for number, port in enumerate([HERE, HERE, HERE, EDGES[1], EDGES[2]], 1):
        bench.speak(mac(number), port)
    assert sorted(bench.network.hosts) == [mac(1), mac(2), mac(4)]
    assert bench.discovery.hosts.refused == 2

    bench.named[mac(1)] = {mac(1)}
    bench.now += IDLE + 1
    bench.speak(mac(4), EDGES[1])
    bench.speak(mac(5), EDGES[2])
    assert bench.speak(mac(6), EDGES[3], to=mac(4)) == [EDGES[1]]  # but it is not learned
    assert sorted(bench.network.hosts) == [mac(1), mac(4), mac(5)]


def test_flooded_unicast_is_passed_on_to_a_host_only_until_its_new_port_floods():
    bench, port = Bench(), EDGES[-1]
    bench.set_carrier(False, port)
    bench.set_carrier(True, port)
    bench.speak(mac(2), port)
    for data in (b"early offer", b"late offer"):
        bench.discovery.relay.complete_unicast(Frame(mac(1), mac(2), None, data), HERE, bench.now)
        bench.run(1)
    assert [each for each in bench.left if b"offer" in each[1]] == [(port, b"early offer")]
