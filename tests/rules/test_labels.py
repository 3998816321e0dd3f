"""Two paths whose labels' hashes are equal."""

import pytest

from mininet_scenarios import line
from simulator.served import Served
from tests.rules.collisions import colliding_labels
from topology.times import format_moment


@pytest.mark.parametrize("is_booked", [False, True])
def test_each_flow_reaches_its_own_host_and_a_restart_changes_no_label(is_booked):
    """With a booking, it is the older flow that gives way."""
    with colliding_labels():
        served = Served(line(3))
        fabric, (h1, h2, _, h4) = served.fabric, sorted(served.fabric.hosts, key=lambda x: x.mac)
        later = {"start_at": format_moment(served.now + 6)} if is_booked else {}
        requests = [(h2, {}), (h4, later)]
        for host, fields in reversed(requests) if is_booked else requests:
            served.api.request_flow(h1.mac, host.mac, "1M", **fields).expect(201)
        served.run(7 * is_booked)

        def labels():
            found = []
            for host in (h2, h4):
                header = {"eth_src": h1.mac, "eth_dst": host.mac, "eth_type": 0x88B5}
                journey = fabric.trace(header, h1.port)
                assert journey.arrivals == [(host.port, header)]
                found.append(journey.hops[0][1]["eth_dst"])
            return found

        before = labels()
        assert before[0] == "f8:f8:00:00:00:00" != before[1]
        served.kill()
        served.start()
        served.run(5)
        assert labels() == before
        assert all(flow["confirmed"] for flow in served.api.get("/v1/flows")["flows"])
