"""What is not known of a link just after its discovery is neither shown nor routed on."""

import pytest

from controller.api import route_views
from controller.discovery.ports import VETH_SPEED, Interface
from controller.model.elements import Link, Port, Switch
from controller.model.ledger import Ledger
from controller.model.request import Constraints
from controller.routing.router import Router
from tests.discovery.bench import TICK, Bench, port_state
from topology.formats.overrides import PortOverride

NEAR, FAR = Port(3, 1), Port(4, 1)
NEW = Link(NEAR, FAR)


def with_two_new_switches(speed):
    bench = Bench()
    bench.cables |= {NEAR: FAR, FAR: NEAR}
    for port in (NEAR, FAR):
        bench.health.connected(port.dpid)
        states = {port.port: port_state(port, speed=speed)}
        bench.discovery.switch_up(Switch(port.dpid, f"s{port.dpid}"), states, bench.now)
        bench.discovery.capacities.shaping.expect(port.dpid, bench.now)
    bench.run(TICK)
    return bench


def read_shapers(bench, *ports):
    shapers = {port_state(port).key: Interface(10**7) for port in ports}
    bench.discovery.set_shapers(shapers, bench.now)


def has_route(bench, **constraints):
    router = Router(bench.network, Ledger())
    spec = router.resolve(Constraints(src="s3", dst="s4", **constraints), 1000)
    return router.find(spec, router.available) is not None


def test_a_veth_carries_no_flow_until_its_shaper_shows():
    bench = with_two_new_switches(VETH_SPEED)
    read_shapers(bench)
    assert NEW in bench.links()
    assert not has_route(bench)
    bench.run(0.5)
    read_shapers(bench, NEAR, FAR)
    assert bench.network.capacity[NEW] == 10**7
    assert has_route(bench)
    assert bench.network.is_measured(latencies=False)
    assert not any("10 Gbit/s" in event.message for event in bench.events.after(0))


def test_requests_wait_for_a_port_that_is_added_to_a_new_switch():
    bench, late = with_two_new_switches(VETH_SPEED), Port(3, 2)
    read_shapers(bench, NEAR, FAR)
    bench.discovery.port_status(late, port_state(late, speed=VETH_SPEED), bench.now)
    assert not bench.network.is_measured(latencies=False)
    read_shapers(bench, NEAR, FAR, late)
    assert bench.network.is_measured(latencies=False)


def test_a_veth_counts_as_unshaped_only_once_shapers_have_stopped_appearing():
    bench = with_two_new_switches(VETH_SPEED)
    for seconds, capacity in ((3, 1), (0.5, 1), (0.6, VETH_SPEED)):
        bench.run(seconds)
        read_shapers(bench, FAR)
        assert bench.network.capacity[NEW] == capacity
        assert bench.network.is_measured(latencies=False) == (capacity > 1)


def test_the_wait_ends_even_if_shapers_are_never_read():
    bench = with_two_new_switches(VETH_SPEED)
    bench.run(7)
    assert bench.network.capacity[NEW] == VETH_SPEED


@pytest.mark.parametrize("speed", [10**9, 4 * 10**10])
def test_another_speed_counts_at_once(speed):
    assert with_two_new_switches(speed).network.capacity[NEW] == speed


def test_the_files_line_for_one_direction_beats_a_ports_but_not_what_was_set_over_rest():
    bench = with_two_new_switches(10**9)
    lines = [PortOverride("s3", 1, 5000, None, 1), PortOverride("s4", 1, 2000, None, 2, "in")]
    bench.discovery.configure_ports(lines, bench.now)
    assert [bench.network.capacity[x] for x in (NEW, NEW.reverse)] == [2000, 5000]
    bench.discovery.set_override(NEAR, 7000, bench.now)
    assert [bench.network.capacity[x] for x in (NEW, NEW.reverse)] == [7000, 7000]


def test_an_untimed_link_meets_no_latency_bound_and_is_soon_timed():
    bench = with_two_new_switches(10**9)
    assert bench.network.known_latency(NEW) is None
    assert has_route(bench)
    assert has_route(bench, metric="latency")
    assert route_views.route(bench.network, NEW.src.dpid, (NEW,), 1)["latency_ms"] is None
    assert not has_route(bench, max_latency_ms=1e9)
    bench.run(0.6)  # and these switches have no regular round of probes
    assert bench.network.known_latency(NEW) == 0
    assert route_views.route(bench.network, NEW.src.dpid, (NEW,), 1)["latency_ms"] == 0
    assert has_route(bench, max_latency_ms=1)
    assert bench.network.is_measured(latencies=True)
