"""After a restart, all that is known of a host at first is what the stored flows say."""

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


def test_an_untagged_flow_runs_on_although_another_names_its_address_in_a_vlan():
    served = Served(three_paths())
    hosts = sorted(served.fabric.hosts, key=lambda host: host.mac)
    for port in ("s1/1", "s1/2", "s2/1"):
        served.api.call("PUT", f"/v1/ports/{port}/vlans", {"trunk": "0,10"}).expect(200)
    served.api.request_flow("h1", "h2", "1M", id="tagged", match={"vlan": 10}).expect(201)
    served.api.request_flow("h2", "h3", "1M", id="untagged").expect(201)
    served.kill()
    Simulation.start(served)
    served.run_until(lambda: served.engine.settled)
    since = served.events.last_id
    served.wires.announce(hosts[2])
    served.run(1)
    assert [x.message for x in served.events.after(since) if x.type == "flow.waiting"] == []
    assert served.ledger.flows["untagged"].placement


def test_a_host_moves_whole_if_only_a_stored_flow_says_that_it_is_in_a_second_vlan():
    served = Served(three_paths())
    moving, neighbour = sorted(served.fabric.hosts, key=lambda host: host.mac)[1::2]
    served.api.call("PUT", "/v1/ports/s2/1/vlans", {"trunk": "0,10"}).expect(200)
    served.api.request_flow("h1", "h2", "1M", id="tagged", match={"vlan": 10}).expect(201)
    served.kill()
    served.start()
    moving.port = neighbour.port
    served.wires.announce(moving)
    served.run(5)
    assert served.ledger.flows["tagged"].placement.dst.port == neighbour.port.port
