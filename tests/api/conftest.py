"""One network for each module's tests, with no flows at the start of a test."""

import pytest

from mininet_scenarios import Lab, three_paths
from simulator.served import Served


@pytest.fixture
def served():
    served = Served(three_paths())
    yield served
    served.kill()


@pytest.fixture(scope="module")
def lab():
    with Lab(three_paths()) as lab:
        lab.start_controller(probe_interval=0.3, max_flows=50)
        yield lab


@pytest.fixture
def api(lab):
    controller = lab.controllers[0]
    yield controller
    for flow in controller.get("/v1/flows")["flows"]:
        controller.remove_flow(flow["id"]).expect(204)
