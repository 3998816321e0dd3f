"""A default route's mark is no way out of a VLAN."""

from controller.rules import directories
from mininet_scenarios import three_paths
from simulator.served import Served
from tests.sequences.large import on_default_route
from tests.sequences.packets import NOT_IP


def test_an_access_port_that_gets_no_floods_yet_cannot_enter_a_default_route(monkeypatch):
    monkeypatch.setattr(directories, "LARGE", 0)
    served = Served(three_paths())
    served.run(5)
    fabric, victim = served.fabric, served.fabric.host("10.0.0.2")
    port = fabric.add_port(int(served.dpid("s1"), 16), 10**8)
    served.report_port(port)
    served.deliver()
    served.api.call("PUT", f"/v1/ports/{port.dpid}/{port.port}/vlans", {"access": 10}).expect(200)
    served.deliver()
    assert port not in served.network.edges
    journey = fabric.trace(on_default_route(victim.mac) | {"eth_type": NOT_IP}, port)
    assert not journey.hops + journey.arrivals
