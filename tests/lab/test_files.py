"""The lab builds a network from a file, and measures delays and transfers on it."""

import pytest

import topology
from fitroute_mininet.file_topo import FileTopo
from mininet_scenarios import Lab, LabError

LINKS = """from,to,capacity,delay_ms,directed
h1,Saint_Petersburg,20M,5,no
Saint_Petersburg,Oslo,8M,20,no
Oslo,h2,20M,,no
Oslo,Saint_Petersburg,4M,90,yes
"""

pytestmark = pytest.mark.filterwarnings("ignore::topology.FormatWarning")


@pytest.fixture
def file(tmp_path):
    (tmp_path / "net.csv").write_text(LINKS)
    return tmp_path / "net.csv"


@pytest.mark.parametrize("given", [str, lambda path: path, topology.load])
def test_a_path_or_a_network_keeps_its_delays_and_directions(file, given):
    lab = Lab(given(file))
    there, back = map(lab.emulation.switch, ["Saint_Petersburg", "Oslo"])
    wiring = lab.wiring
    assert sorted(
        (link.src.node == there, wiring.capacities[link.src], wiring.delays[link.src])
        for link in lab.live_links()
        if {link.src.node, link.dst.node} == {there, back}
    ) == [(False, 4e6, 0.09), (False, 8e6, 0.02), (True, 8e6, 0.02)]


@pytest.mark.lab
def test_the_plugin_s_topology_runs_and_delays_and_transfers_are_measured(file):
    with Lab(FileTopo(file)) as lab:
        lab.names_hosts = True
        controller = lab.start_controller()
        assert len(controller.topology()["links"]) == 3
        flow = {"src": "h1", "dst": "h2", "rate": "7M", "id": "named"}
        controller.call("POST", "/v1/flows", flow).expect(201)
        with lab.stream("h1", "h2", pps=200) as stream:
            stream.wait_for(60)
        delivery = stream.stop()
        assert 0.025 <= delivery.delay <= delivery.max_delay
        assert delivery.delay < 0.2
        controller.remove_flow("named").expect(204)
        assert 0.5 < lab.transfer("h1", "h2", 500_000) < 20
        lab.cut("Saint_Petersbur", "Oslo")
        with pytest.raises(LabError, match="from h1 to h2 failed with 1,000 bytes to go"):
            lab.transfer("h1", "h2", 1000, timeout=0.2)
