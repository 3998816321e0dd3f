"""Switches on another machine, whose shapers only OVSDB can tell."""

import pytest

from mininet_scenarios import Lab, line
from mininet_scenarios.lab.commands import run
from tests.discovery.elsewhere import NEAR, connect, controller_elsewhere
from tests.faults.watching import eventually, link

pytestmark = pytest.mark.lab


def test_shapers_are_read_from_ovsdb_and_kept_while_it_is_away():
    def capacity():
        found = link(lab, controller, "s1", "s2")
        return found["capacity_bps"], found["capacity_source"]

    listening = f"ptcp:6640:{NEAR}"
    with (
        Lab(line(2, bw=20), qos=True) as lab,
        controller_elsewhere(lab, ovsdb=f"tcp:{NEAR}:6640") as controller,
    ):
        connect(lab, controller)
        lab.wait_for_discovery(controller)
        assert capacity()[1] == "measured"
        run("ovs-appctl", "-t", "ovsdb-server", "ovsdb-server/add-remote", listening)
        eventually(capacity, (20e6, "shaper"))
        lab.reshape("s1", "s2", "35M")
        eventually(capacity, (35e6, "shaper"))

        run("ovs-appctl", "-t", "ovsdb-server", "ovsdb-server/remove-remote", listening)
        eventually(lambda: controller.log().count("Keeping the last known shapers"), 2)
        assert capacity() == (35e6, "shaper")
