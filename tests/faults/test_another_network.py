"""Mininet is torn down, and a different network is started against the same controller."""

import pytest

from mininet_scenarios import Lab, from_links, three_paths
from mininet_scenarios.lab.controller import RYU, Controller
from tests.faults.watching import (
    QUICK,
    check_reservations,
    eventually,
    flows,
    meet_hosts,
    path,
    wait_for_path,
)

pytestmark = [pytest.mark.lab, pytest.mark.slow]


@pytest.fixture
def controller(tmp_path):
    settings = {"switch_grace": 6, **QUICK}
    addresses = {f"h{number}": f"10.0.0.{number}" for number in range(1, 5)}
    controller = Controller(tmp_path, RYU, settings, 8080, 6653, addresses, {}, "/healthz")
    try:
        controller.start()
        yield controller
    finally:
        controller.kill()
        print(controller.log_tail())


@pytest.mark.long
def test_nothing_of_the_old_network_lingers_but_its_flows(controller):
    with Lab(three_paths()) as lab:
        lab.connect(controller.target)
        lab.wait_for_discovery(controller)
        meet_hosts(lab, controller)
        controller.request_flow("h1", "h2", "50M", id="fits").expect(201)
        controller.request_flow("h3", "h4", "5M", id="orphan").expect(201)

    # s1 and s3 are cabled otherwise; s2, s4 and s5 are gone; the hosts have changed places.
    links = [("s3", "s6", 70), ("s6", "s1", 80)]
    with Lab(from_links(links, {"h1": "s3", "h2": "s1", "h3": "s6"})) as lab:
        lab.connect(controller.target)

        def new_links():
            shown = controller.topology()["links"]
            return sum(lab.dpid("s6") in (x["src"]["dpid"], x["dst"]["dpid"]) for x in shown)

        eventually(new_links, 4)
        # At once, and not only when the old switches have been given up.
        assert path(lab, controller.request_flow("h2", "h3", "1M").expect(201)) == ["s1", "s6"]
        topology = lab.wait_for_discovery(controller)
        macs = [host.mac for host in lab.hosts.values()]
        eventually(lambda: [host["mac"] for host in controller.topology()["hosts"]], macs)
        assert {link["capacity_bps"] for link in topology["links"]} == {70e6, 80e6}
        assert len(topology["links"]) == 4

        wait_for_path(lab, controller, "fits", ["s3", "s6", "s1"])
        assert lab.trace("h1", "h2") == ["s3", "s6", "s1"]
        assert flows(controller)["orphan"]["reason"] == "unknown_endpoint"
        assert lab.pingall() == []
        check_reservations(controller)
    assert "Traceback" not in controller.log()
