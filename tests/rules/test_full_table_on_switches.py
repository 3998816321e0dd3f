"""A table that steering's rules have filled, on Open vSwitch. The paths carry 10, 100 and 60M."""

import pytest

from mininet_scenarios import Lab, three_paths, wait_until
from tests.faults.watching import PATIENCE, events, meet_hosts, path, wait_until_confirmed

pytestmark = [pytest.mark.lab, pytest.mark.slow]

WIDE = ["s1", "s3", "s2"]


def test_steering_leaves_a_full_table_to_a_request():
    with Lab(three_paths()) as lab:
        meet_hosts(lab, controller := lab.start_controller())

        def labels():
            return [x for x in lab.rules("s3", "table=0") if "in_port" in x and "output:" in x]

        before = len(labels())
        with lab.stream("h1", "h2", "15M") as best_effort:
            wait_until(lambda: len(labels()) > before, "the pair to be steered", PATIENCE)
            limit = f"flow_limit={len(lab.rules('s3', 'table=0'))}", "overflow_policy=refuse"
            table = "--id=@full", "create", "Flow_Table", *limit
            lab.vsctl("--", *table, "--", "set", "Bridge", "s3", "flow_tables:0=@full")

            flow = controller.request_flow("h3", "h4", "80M").expect(201)
            assert path(lab, flow) == lab.trace("h3", "h4") == WIDE
            assert "OFPFMFC_TABLE_FULL" in controller.log()
            wait_until_confirmed(controller)
            best_effort.wait_for(200)
        assert not events(controller, "switch.refusing")
