"""The benchmarks' baseline pushes fitroute's own rules, so a change to those can break it."""

import pytest

from benchmarks.controller.baseline import Baseline
from benchmarks.controller.workload import flow
from mininet_scenarios import Lab, line, wait_until

pytestmark = pytest.mark.lab


@pytest.mark.long
def test_its_rules_carry_a_flow_and_are_cleared():
    with Lab(line()) as lab:
        baseline = Baseline(lab)
        lab.connect(baseline.process.target)
        wait_until(lambda: baseline.count_links() == 2, "discovery")
        baseline.repair()
        before = lab.rules("s1")
        baseline.add_all([flow(lab, "h1", "h2", 9000)])
        baseline.confirm()
        assert lab.trace("h1", "h2", 9000) == ["s1", "s2"]
        baseline.clear()
        assert lab.rules("s1") == before
