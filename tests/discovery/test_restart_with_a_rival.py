"""After a restart, the host that a stored flow names keeps its address while it answers."""

import pytest

from mininet_scenarios import three_paths
from simulator.fabric import Host
from simulator.served import Served
from simulator.simulation import Simulation


@pytest.mark.parametrize("match", [{}, {"vlan": 10}], ids=["untagged", "it resolves untagged"])
def test_a_rival_that_speaks_first_does_not_get_the_flow(match):
    served = Served(three_paths())
    sender, holder = sorted(served.fabric.hosts, key=lambda host: host.mac)[:2]
    served.api.request_flow("h1", "h2", "1M", id="video", match=match).expect(201)
    served.kill()
    Simulation.start(served)  # in which no host speaks
    served.run_until(lambda: holder.mac in served.network.hosts)
    rival = Host("00:00:00:00:00:77", holder.ips[:1], sender.port)
    served.wires.impostors = [rival]
    for _ in range(5):
        served.wires.announce(rival)
        served.run(1)
    assert served.ledger.flows["video"].placement.dst.mac == holder.mac
