"""Mistakes in keeping frames within their VLANs."""

from controller.rules import vlans
from tests.sequences.mistakes.planting import mistakes_in

instead_of = mistakes_in(MISTAKES := [])


@instead_of(vlans.host_rules)
def _(_real, rule, *_):
    """A host may send in any VLAN."""
    return [rule]


@instead_of(vlans.confined_floods)
def _(_real, rules, *_):
    """Floods reach every VLAN."""
    return rules


@instead_of(vlans.confined)
def _(_real, rules, *_):
    """A flow's packets leave in any VLAN."""
    return rules
