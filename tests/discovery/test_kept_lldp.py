"""Switches that run LLDP themselves, and let no rule see it."""

import pytest

from controller.discovery import lldp
from controller.model.elements import Port
from mininet_scenarios import Lab, from_links
from tests.discovery.bench import AB, BA, A, B, Bench
from tests.discovery.wires import BROADCAST, frame
from tests.faults.watching import QUICK, events, meet_hosts, path
from tests.rules.arrivals import copies


def types_sent(bench, port):
    bench.discovery.links.probe(port, bench.now)
    return [int.from_bytes(send.frame[12:14]) for send in bench.outbox.frames]


def test_a_link_is_probed_with_lldp_alone_until_its_far_end_keeps_that():
    bench = Bench()
    assert types_sent(bench, A) == [lldp.ETH_TYPE]
    bench.keep_lldp.add(B)
    bench.run(10)
    assert not [event for event in bench.events.after(0) if event.type == "link.down"]
    assert (bench.links(), types_sent(bench, A)) == ({AB, BA}, [lldp.FALLBACK_TYPE])


def test_lldp_is_preferred_where_a_probe_arrives_under_both_types():
    bench, near, far = Bench(), Port(1, 2), Port(2, 2)
    bench.cables |= {near: far, far: near}
    bench.run(2)
    assert types_sent(bench, near) == [lldp.ETH_TYPE]


@pytest.mark.lab
def test_a_triangle_whose_ports_keep_lldp_is_found_and_floods_once():
    cables = [("s1", "s2", 10), ("s2", "s3", 100), ("s3", "s1", 100)]
    with Lab(from_links(cables, {"h1": "s1", "h2": "s2", "h3": "s3"})) as lab:
        for link in lab.wiring.trunks():
            lab.vsctl("set", "Interface", link.src.name, "lldp:enable=true")
        controller = lab.start_controller(**QUICK)
        meet_hosts(lab, controller)
        flow = controller.request_flow("h1", "h2", "50M").expect(201)
        assert path(lab, flow) == ["s1", "s3", "s2"]

        controller.restart()
        meet_hosts(lab, controller)
        broadcast = frame(lab.hosts["h1"].mac, BROADCAST)
        assert copies(lab, "h1", broadcast) == [{"h1": 0, "h2": 1, "h3": 1}]
        assert events(controller, "flow.") == []
        assert [event["type"] for event in events(controller, "link.")] == ["link.up"] * 6
