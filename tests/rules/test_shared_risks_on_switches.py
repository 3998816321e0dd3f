"""A protected flow when all the links of a duct are cut."""

import pytest

from mininet_scenarios import Lab, from_links

pytestmark = pytest.mark.lab
DUCT = [("s1", "s2"), ("s3", "s2")]


def test_a_backup_that_shares_no_risk_survives_its_group_with_the_controller_dead():
    others = [("s1", "s3"), ("s1", "s4"), ("s4", "s5"), ("s5", "s2")]
    network = from_links([(*ends, 100) for ends in others], {"h1": "s1", "h2": "s2"})
    for ends in DUCT:
        network.addLink(*ends, bw=100, risks="duct")
    with Lab(network) as lab:
        controller = lab.start_controller()
        assert lab.ping("h1", "h2")
        assert "s3" in lab.names(controller.route("h1", "h2", protect=True)["backup"]["switches"])
        flow = controller.request_flow("h1", "h2", "10M", protect=True, disjoint="risks")
        assert lab.names(flow.expect(201)["backup"]["switches"]) == ["s1", "s4", "s5", "s2"]
        controller.kill()
        with lab.stream("h1", "h2", pps=1000) as stream:
            stream.wait_for(50)
            for ends in reversed(DUCT):
                lab.cut(*ends)
            stream.wait_for(200)
        assert stream.stop().longest_gap < 2
