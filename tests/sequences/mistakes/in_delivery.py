"""Mistakes in finding where packets are lost, and in keeping away from there."""

from controller.engine.faults import Faults
from controller.engine.foreign_rules import ForeignRules
from controller.routing.flaws import to_avoid
from controller.rules.checking import check_rules
from controller.traffic.loss import PathCounts
from tests.sequences.mistakes.planting import mistakes_in

instead_of = mistakes_in(MISTAKES := [])


@instead_of(PathCounts.add)
def _(real, counts, reading):
    """What enters a path is taken to leave it."""
    real(counts, reading._replace(left=reading.entered))


@instead_of(ForeignRules.shadowing)
def _(real, rules, ours, used_since=None):
    """A link is blamed for another application's rule."""
    return iter(())


@instead_of(to_avoid)
def _(real, network, placement):
    """Flows stay where they lose packets."""
    yield frozenset()


@instead_of(Faults.tick)
def _(real, faults, now):
    """A place that lost packets is never used again."""
    return set()


@instead_of(check_rules)
def _(real, dpid, limit):
    """No rule stops a probe at its switch."""
    return real(dpid, limit)[1:]
