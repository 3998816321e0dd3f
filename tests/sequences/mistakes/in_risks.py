"""Mistakes in keeping backups off the links that fail with their paths."""

from controller.flows.suspension import Suspension
from controller.model.network import Network
from tests.sequences.mistakes.planting import faked, mistakes_in

instead_of = mistakes_in(MISTAKES := [])


@instead_of(Network.risks_of)
def _(_real, network, *links):
    """A risk counts only for the direction that leaves its port."""
    return {name for link in links for name in network.risks.get(link.src, ())}


@instead_of(Suspension.concerned_by)
def _(real, suspension, changes):
    """A backup stays on a link that has come to share a risk."""
    with faked(changes, risks=set()):
        return real(suspension, changes)
