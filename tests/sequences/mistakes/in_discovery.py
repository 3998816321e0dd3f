"""Mistakes in telling which cables work."""

from controller.discovery.echoes import Echoes
from controller.discovery.full_links import FullLinks
from controller.discovery.health import Health
from controller.discovery.prober import Prober
from controller.rules import floods
from controller.rules.items import Rule, match
from controller.rules.layout import HOSTS, PORTS, Priority
from tests.sequences.mistakes.planting import mistakes_in

instead_of = mistakes_in(MISTAKES := [])


@instead_of(Echoes.count)
def _(*_):
    """A switch that has stopped keeps its links."""
    return []


@instead_of(Echoes._had_time)
def _(*_):
    """An echo that a full queue has lost counts as missed."""
    return True


@instead_of(Health.forwards)
def _(*_):
    """A switch that still forwards is given up."""


@instead_of(FullLinks.suspect)
def _(*_):
    """A full link is not found after a restart."""


@instead_of(Prober.send)
def _(real, prober, port, to, now, **_):
    """Probes go only as LLDP."""
    prober.port_down(port)
    real(prober, port, to, now)


@instead_of(floods.edge_gate)
def _(real, switch, number, *rest, **options):
    """A port without hosts floods known hosts' frames."""
    rules = real(switch, number, *rest, **options)
    gate = Rule(switch.dpid, PORTS, Priority.GATE, match(in_port=number), goto=HOSTS)
    return rules._replace(ingress=(*rules.ingress, gate))
