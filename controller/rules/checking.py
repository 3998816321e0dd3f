"""The rules that stop data-plane probes: see ``traffic/probes.py``."""

from controller.rules.items import CONTROLLER, Rule, match, outputs
from controller.rules.layout import FLOWS, HOSTS, PORTS, Priority
from controller.traffic.probes import source_mac

_TO_CONTROLLER = outputs([CONTROLLER])


def check_rules(dpid: int, limit: int | None) -> list[Rule]:
    """A probe from the controller passes a flow's ingress rule, and comes back with its label."""
    from_us = match(in_port=CONTROLLER)
    for_here = match(eth_src=source_mac(dpid))
    return [
        Rule(dpid, PORTS, Priority.DATA_PROBE, for_here, limit, _TO_CONTROLLER),
        Rule(dpid, PORTS, Priority.CHECKED, from_us, goto=FLOWS),
        Rule(dpid, HOSTS, Priority.CHECKED, from_us, None, _TO_CONTROLLER),
    ]
