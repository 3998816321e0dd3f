"""The earliest time at which a refused request would fit."""

import math
from collections.abc import Sequence

from controller.model.flow import Flow
from controller.model.request import HORIZON_DAYS
from controller.model.selector import Selector
from controller.model.timeline import NEVER, Window
from controller.routing.failures import Readings
from controller.routing.residual import ResidualOverTime
from controller.routing.router import Router
from controller.routing.spec import PathSpec


def earliest_start(
    router: Router,
    spec: PathSpec,
    flow: Flow,
    claimed: Sequence[Selector],
    over_time: ResidualOverTime,
) -> float | None:
    """The first whole millisecond from the flow's start on at which it fits for as long as it
    lasts, and no other flow claims its packets. A flow that runs already cannot start again.

    A search that fails has met some links that were too full, and fails again until one of those
    has room. So the next search is for that moment, however many bookings start and end before it.
    """
    ledger = router.ledger
    present = ledger.flows.get(flow.id)
    if not (ledger.changes_ahead or router.network.calendar) or (present and present.has_started):
        return None
    start = ledger.present if flow.starts_at is None else flow.starts_at
    length, horizon = round(flow.lifetime.end - start, 3), ledger.present + HORIZON_DAYS * 86400
    if _fails_on_an_empty_network(router, spec):
        return None
    while start < horizon:
        start = math.ceil(round(start * 1000, 2)) / 1000
        window = Window(start, round(start + length, 3))
        if ends := [end for x in claimed for _, end in ledger.rivals(flow, x, window)]:
            router.budget.spend(5 + len(ends))
            start = max(*ends, start + 0.001)
            continue
        readings = Readings(spec, over_time.during(window))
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
