"""Placing a list of demands all at once, by the optimiser."""

import time
from collections.abc import Callable
from dataclasses import replace

from controller.model.ledger import Ledger
from controller.model.problems import Problem
from controller.planning.plan import Plan, Planner
from controller.routing.joint.demand import Demand
from controller.routing.joint.optimiser import STAGES, optimise
from controller.routing.router import Router


def steps(planner: Planner) -> int:
    """The number of steps that ``place_jointly`` reports, for a progress bar."""
    return (2 + STAGES) * len(planner.offers)


def place_jointly(
    planner: Planner,
    load: float,
    seconds: float,
    *,
    explain: bool = True,
    advance: Callable[..., object] = lambda steps=1: None,
) -> Plan:
    """Start from the plan in order of arrival, and give the optimiser ``seconds`` to better it.
    Its placements then go through admission like any others, which checks each in the ledger."""
    network, offers = planner.network, planner.offers
    if planner.has_windows:
        detail = "The optimiser places demands that all run at once, and these have windows."
        raise Problem("invalid_request", f"{detail} Drop --optimize; a rearrange column works.")
    if not all(offer.request.reserve for offer in offers):
        detail = "The optimiser places reservations, and some demands reserve nothing."
        raise Problem("invalid_request", f"{detail} Drop --optimize, or the reserve column.")
    router, demands = Router(network, Ledger()), []
    in_order = planner.place(load=load, explain=False, advance=advance)
    for result in in_order.results:
        spec, at = router.resolve(result.request, result.rate), result.placement
        lacks_backup = at and spec.protect and not at.backup  # it lost that when it was displaced
        demands.append(Demand(spec, result.request.priority, None if lacks_backup else at))
    deadline = time.monotonic() + seconds
    solution = optimise(
        network,
        router.capacity,
        demands,
        lambda: deadline - time.monotonic(),
        lambda: advance(len(offers)),
    )
    places = {x.id: at for x, at in zip(offers, solution.placements, strict=True) if at}
    plan = planner.place(load=load, explain=explain, advance=advance, places=places)
    if _carried(plan) < _carried(in_order):  # the optimiser knows nothing of diverse_from
        plan = planner.place(load=load, explain=explain)
    return replace(plan, proof=solution)


def _carried(plan: Plan) -> list[int]:
    """For each priority, the highest first."""
    totals = dict.fromkeys(sorted({x.request.priority for x in plan.results}, reverse=True), 0)
    for result in plan.results:
        totals[result.request.priority] += result.both_ways if result.placement else 0
    return list(totals.values())
