"""A protected flow whose transit switch fails."""

import pytest

from mininet_scenarios import Lab, from_links
from tests.long import long

pytestmark = pytest.mark.lab


@pytest.mark.parametrize("longest_gap", [2, long(0.1)])
def test_a_backup_that_shares_no_switch_survives_one_with_the_controller_dead(longest_gap):
    """The shortest pair that shares no link has both paths through s3."""
    paths = ["s1 s3 s5", "s1 s2 s3 s4 s5", "s1 s6 s7 s8 s9 s5"]
    links = [(a, b, 100) for x in paths for a, b in zip(x.split(), x.split()[1:], strict=False)]
    with Lab(from_links(links, {"h1": "s1", "h2": "s5"})) as lab:
        controller = lab.start_controller()
        assert lab.ping("h1", "h2")
        assert "s3" in lab.names(controller.route("h1", "h2", protect=True)["backup"]["switches"])
        flow = controller.request_flow("h1", "h2", "10M", protect=True, disjoint="switches")
        assert lab.names(flow.expect(201)["backup"]["switches"]) == paths[2].split()
        controller.kill()
        with lab.stream("h1", "h2", pps=1000) as stream:
            stream.wait_for(50)
            for neighbour in ("s5", "s4", "s2", "s1"):
                lab.cut("s3", neighbour)
            lab.ofctl("del-flows", "s3")
            stream.wait_for(200)
        assert stream.stop().longest_gap < longest_gap
