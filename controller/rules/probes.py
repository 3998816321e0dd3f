"""The rules that bring link discovery's probes to the controller: see ``discovery/lldp.py``."""

from controller.discovery import lldp
from controller.discovery.frame import PROBE_MAC
from controller.model.elements import Port
from controller.rules.items import CONTROLLER, IN_PORT, Rule, match
from controller.rules.layout import PORTS, Priority

_TO_CONTROLLER = (("output", CONTROLLER),)
_ECHO = (("eth_dst", lldp.FRESH), ("output", IN_PORT))
_PROBES = {
    lldp.FRESH: (("eth_dst", lldp.SPENT), *_TO_CONTROLLER),
    lldp.KNOCK: (*_ECHO, ("eth_dst", lldp.SPENT_KNOCK), *_TO_CONTROLLER),
}


def switch_probe_rules(dpid: int) -> list[Rule]:
    return [
        Rule(dpid, PORTS, Priority.LLDP, match(eth_type=lldp.ETH_TYPE), None, _TO_CONTROLLER),
        *_probe_rules(dpid, Priority.PROBE),
        Rule(dpid, PORTS, Priority.PROBE, match(eth_dst=lldp.ANY_SPENT)),
        # A question for hosts that comes back has crossed an undiscovered cable, and would loop.
        Rule(dpid, PORTS, Priority.NOT_FORWARDED, match(eth_src=PROBE_MAC)),
    ]


def port_probe_rules(port: Port, limit: int | None) -> list[Rule]:
    """The same for a port with a packet-in limit of its own, whose meter is ``limit``."""
    others = match(in_port=port.port, eth_type=lldp.ETH_TYPE)
    return [
        Rule(port.dpid, PORTS, Priority.PORT_LLDP, others, limit, _TO_CONTROLLER),
        *_probe_rules(port.dpid, Priority.PORT_PROBE, port.port, limit),
    ]


def _probe_rules(
    dpid: int, priority: int, in_port: int | None = None, limit: int | None = None
) -> list[Rule]:
    """They go by the address alone, since a probe has either of two EtherTypes."""
    return [
        Rule(dpid, PORTS, priority, match(in_port=in_port, eth_dst=address), limit, actions)
        for address, actions in _PROBES.items()
    ]
