"""Doing only what a dry run has shown.

A dry run's answer has a fingerprint of its outcome. A client that sends it back with the real
request gets that outcome, or a refusal.
"""

import hashlib
from collections.abc import Iterable

from controller.flows.maintenance import Impact
from controller.flows.operation import Accepted, Moved, Outcome
from controller.model.flow import Flow
from controller.model.problems import Problem


def _whereabouts(flows: Iterable[Flow]) -> list[str]:
    return sorted(repr((x.id, x.state, x.placement, x.yields_at)) for x in flows)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def fingerprint(outcome: Accepted) -> str:
    """Of the flow's paths, and of what becomes of other flows. The flow's id is left out, since a
    request without one gets a new one each time."""
    flow, others = outcome.flow, (*outcome.displaced, *(each.flow for each in outcome.moved))
    return _digest(flow.state, flow.placement, flow.yields_at, _whereabouts(others))


def fingerprint_of_moves(moved: Iterable[Moved]) -> str:
    return _digest(_whereabouts(each.flow for each in moved))


def fingerprint_of_impact(impact: Impact) -> str:
    return _digest(*map(sorted, impact))


def outcome_changed() -> Problem:
    detail = "The outcome would no longer be that of the dry run. Preview it again."
    return Problem("outcome_changed", detail)


def require(expected: str, outcomes: Iterable[Outcome]) -> None:
    """Raise unless each is as expected. A refusal passes, as it says more."""
    if any(isinstance(x, Accepted) and fingerprint(x) != expected for x in outcomes):
        raise outcome_changed()
