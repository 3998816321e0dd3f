"""The earliest time at which a refused request would fit."""

import math

from controller.model.timeline import NEVER, Window
from controller.routing.failures import Readings
from controller.routing.residual import ResidualOverTime
from controller.routing.router import Router
from controller.routing.spec import PathSpec


def earliest_start(
    router: Router, spec: PathSpec, over_time: ResidualOverTime, start: float, length: float
) -> float | None:
    """The first whole millisecond from ``start`` on at which it fits for ``length`` seconds.

    A search that fails has met some links that were too full, and fails again until one of those
    has room. So the next search is for that moment, however many bookings start and end before it.
    """
    if not router.ledger.changes_ahead or _fails_on_an_empty_network(router, spec):
        return None
    while start < NEVER:
        start = math.ceil(round(start * 1000, 2)) / 1000
        readings = Readings(spec, over_time.during(Window(start, round(start + length, 3))))
        if router.find(spec, readings.recording):
            return start
        lacking = readings.lacking().items()
        chances = (over_time.next_fit(link, need, start, length) for link, need in lacking)
        start = max(min(chances, default=NEVER), start + 0.001)
    return None


def _fails_on_an_empty_network(router: Router, spec: PathSpec) -> bool:
    """A search with ``via`` counts even if it gave up without a proof. That is its costliest way
    to fail, and only chance could make it succeed with less room."""
    empty = router.network.capacity_later
    return router.find(spec, empty) is None if spec.via else router.is_impossible(spec, empty)
