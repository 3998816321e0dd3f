"""Saying why a request does not fit, and what would."""

from collections.abc import Mapping, Sequence
from typing import Any

from controller.model.elements import Link, SwitchState, format_dpid
from controller.model.flow import Flow
from controller.model.network import Network
from controller.model.problems import Problem
from controller.model.selector import Selector
from controller.model.timeline import ALWAYS, BEGUN, Window
from controller.routing.bottlenecks import (
    MAX_LIMITING_LINKS,
    limiting_links,
    max_rate,
    shared_links,
)
from controller.routing.earliest import earliest_start
from controller.routing.extras import Extras
from controller.routing.hints import might_fit_after_moves
from controller.routing.residual import ResidualOverTime
from controller.routing.router import Router
from controller.routing.search import Residual
from controller.routing.spec import PathSpec
from topology.rates import format_limit, format_rate
from topology.times import format_moment

_RELAXED: dict[str, dict[str, Any]] = {
    "disjoint": {"share_no_switch": False, "share_no_risk": False},
    "protect": {"protect": False},
    "diverse_from": {"apart": frozenset()},
    "via": {"via": ()},
    "path": {"off_path": frozenset()},
    "max_hops": {"max_hops": None},
    "max_latency_ms": {"max_latency_ms": None},
    "avoid": {"avoid": frozenset()},
    "drained": {"closed": frozenset()},
}
_ADVICE = {
    "protect": "there is no link-disjoint backup with room. Drop protect",
    "disjoint": "every backup with room shares a switch. Drop disjoint",
    "diverse_from": (
        "every path with room shares a link with a flow that it must be diverse from. "
        "Move that flow, or change diverse_from"
    ),
    "via": "no path with room passes via in order without a loop. Change via",
    "path": "not along path. Change it",
    "max_hops": "every path with room is longer than max_hops. Raise it",
    "max_latency_ms": "every path with room exceeds max_latency_ms. Raise it",
    "avoid": "every path with room uses something in avoid. Avoid less",
    "drained": "every path with room is drained for maintenance. Undrain it",
}
_OMITTED = {
    "constraint": "whether a constraint is to blame",
    "max_rate_bps": "the highest rate that fits",
    "stretch": "which part of via fails",
    "limiting_links": "which links are too full",
    "earliest_start_at": "the earliest start",
    "rearrange_may_help": "whether moving other flows would help",
}


def explain(router: Router, spec: PathSpec, residual: Residual, window: Window = ALWAYS) -> Problem:
    """The reason why ``router.find`` has nothing for this request."""
    extras = Extras(router.budget)
    return _noting_omissions(_reason(router, spec, residual, window, extras), extras)


def refuse(
    router: Router,
    spec: PathSpec,
    flow: Flow,
    claimed: Sequence[Selector],
    over_time: ResidualOverTime,
    *,
    may_rearrange: bool,
) -> Problem:
    """As ``explain``, and with what else might help: a later start, or moving other flows."""
    extras = Extras(router.budget)
    problem = _reason(router, spec, over_time.during(flow.window), flow.window, extras)
    if problem.code not in ("no_capacity", "constraint"):
        return problem
    problem = _with_earliest_start(problem, router, spec, flow, claimed, over_time, extras)
    detail, facts = problem.detail, problem.facts
    with extras.member("rearrange_may_help"):
        if may_rearrange and might_fit_after_moves(router, spec, flow.id, flow.window):
            facts["rearrange_may_help"] = True
            detail += " Moving other flows might make room: ask again with rearrange."
    return _noting_omissions(Problem(problem.code, detail, **facts), extras)


def with_later_start(
    problem: Problem,
    router: Router,
    spec: PathSpec,
    flow: Flow,
    claimed: Sequence[Selector],
    over_time: ResidualOverTime,
) -> Problem:
    """A refusal for another cause than bandwidth, with the time from which it would not apply."""
    extras = Extras(router.budget)
    later = _with_earliest_start(problem, router, spec, flow, claimed, over_time, extras)
    return later if later.facts.get("earliest_start_at") else _noting_omissions(problem, extras)


def _with_earliest_start(
    problem: Problem,
    router: Router,
    spec: PathSpec,
    flow: Flow,
    claimed: Sequence[Selector],
    over_time: ResidualOverTime,
    extras: Extras,
) -> Problem:
    with extras.member("earliest_start_at"):
        moment = earliest_start(router, spec, flow, claimed, over_time)
        shown = None if moment is None else format_moment(moment)
        detail = problem.detail + (f" It would fit from {shown}." if shown else "")
        return Problem(problem.code, detail, **problem.facts, earliest_start_at=shown)
    return problem


def with_cuts(problem: Problem, down: Mapping[str, int], rate: int) -> Problem:
    """Add which links are down that could carry the rate. ``down`` has their capacities by name."""
    names = [name for name, capacity in down.items() if capacity >= rate]
    if not names or problem.code not in ("no_capacity", "constraint", "unreachable"):
        return problem
    shown = [*names[:3], f"{len(names) - 3} more"] if len(names) > 4 else names
    cuts = f"Links {_listed(shown)} are" if names[1:] else f"Link {names[0]} is"
    return Problem(problem.code, f"{problem.detail} {cuts} down.", **problem.facts)


def _noting_omissions(problem: Problem, extras: Extras) -> Problem:
    if not extras.omitted:
        return problem
    missing = ", ".join(_OMITTED[name] for name in extras.omitted)
    detail = f"{problem.detail} It would take too long to work out: {missing}."
    return Problem(problem.code, detail, **problem.facts, omitted=extras.omitted)


def _reason(
    router: Router, spec: PathSpec, residual: Residual, window: Window, extras: Extras
) -> Problem:
    constraint = None
    facts: dict[str, Any] = {}
    with extras.member("constraint"):
        if problem := _under_maintenance(router, spec, residual, window) or _unreachable(
            router, spec
        ):
            return problem
        blamed, *others = _unmet_constraints(router, spec, residual) or [""]
        if blamed == "drained" and (faulty := _in_the_way(router, spec, residual)):
            return unavailable(router, faulty[0])
        if blamed:
            is_risky = blamed == "disjoint" and spec.share_no_risk
            risks = _risks_in_the_way(router, spec, residual, others) if is_risky else []
            detail = _blaming(router, spec, residual, blamed, others, risks)
            facts |= {"risks": risks} if risks else {}
            facts["constraint"] = constraint = blamed
    with extras.member("max_rate_bps"):
        facts["max_rate_bps"] = max_rate(router, spec, residual)
    network = router.network
    if constraint:
        if facts.get("max_rate_bps"):
            detail += f" Or ask for at most {format_limit(facts['max_rate_bps'])}."
        with extras.member("stretch"):
            if constraint == "via" and (stretch := _failing_stretch(router, spec, residual)):
                src, dst = stretch
                detail += f" The stretch from {network.name(src)} to {network.name(dst)} fails."
                facts["stretch"] = {"src": format_dpid(src), "dst": format_dpid(dst)}
        return Problem("constraint", detail, **facts)

    most, to_free = facts.get("max_rate_bps", 0), None
    with extras.member("limiting_links"):
        cuts = (link for part in spec.segments for link in limiting_links(router, part, residual))
        links = list(dict.fromkeys(cuts))[:MAX_LIMITING_LINKS] or shared_links(
            router, spec, residual, most
        )
        ledger, to_free = router.ledger, _to_free(router, spec, residual, window)
        facts["limiting_links"] = [
            (x, network.capacity_later(x), ledger.peak(x, window), ledger.held.get(x, 0))
            for x in links
        ]
    if "constraint" in extras.omitted:  # so it is not known that more bandwidth would help
        detail = f"No path {_spell(network, spec)} fits {format_rate(spec.rate)} as requested."
    else:
        detail = _lack_of_room(router, spec, window, most, to_free)
    return Problem("no_capacity", detail, **facts)


def _under_maintenance(
    router: Router, spec: PathSpec, residual: Residual, window: Window
) -> Problem | None:
    """The refusal, if a path would have room but for a maintenance window."""
    network, calendar = router.network, router.network.calendar

    def lifted(link: Link) -> int:
        if not calendar.closes(link, window):
            return residual(link)
        return network.capacity_later(link) - router.ledger.peak(link, window)

    found = router.find(spec, lifted) if calendar.during(window) else None
    closing = calendar.on(found.needs(spec.rate, spec.reverse_rate) if found else ())
    if not (first := next((x for x in calendar.during(window) if x in closing), None)):
        return None
    detail = (
        f"{format_rate(spec.rate)} fits {_spell(network, spec)}, but not round the maintenance of "
        f"{first.name} {first.times}. Choose other times."
    )
    most = max_rate(router, spec, residual)
    detail += f" Or ask for at most {format_limit(most)}." if most else ""
    return Problem("constraint", detail, constraint="maintenance", max_rate_bps=most)


def _unreachable(router: Router, spec: PathSpec) -> Problem | None:
    for part in spec.segments:
        plain = PathSpec(part.src, part.dst, 1, min(spec.reverse_rate, 1))
        if router.shortest(plain, router.usable(plain, router.capacity)) is None:
            kind, between = (
                "two-way path" if spec.reverse_rate else "path",
                _spell(router.network, part),
            )
            return Problem(
                "unreachable", f"No {kind} leads {between}. Check the links in /v1/topology."
            )
    return None


def _blaming(
    router: Router,
    spec: PathSpec,
    residual: Residual,
    constraint: str,
    others: Sequence[str],
    risks: Sequence[str],
) -> str:
    network = router.network
    fits = f"{format_rate(spec.rate)} fits {_spell(network, spec)}"
    also = f" That is not enough without relaxing {_listed(others)} too." if others else ""
    if constraint == "max_latency_ms" and (link := _untimed_link(router, spec, residual)):
        return (
            f"{fits}, but no path with room is known to meet max_latency_ms: the "
            f"latency of {network.describe(link)} is unknown. Give that link a delay, or wait "
            f"until a controller has measured it.{also}"
        )
    if constraint == "disjoint" and spec.share_no_risk:
        named = f": {_listed(risks)} {'are' if risks[1:] else 'is'} in the way" if risks else ""
        return f"{fits}, but every backup with room shares a risk{named}. Drop disjoint.{also}"
    detail = f"{fits}, but {_ADVICE[constraint]}.{also}"
    unfit = sorted(x.name for x in network.switches.values() if not x.has_groups)
    if constraint == "protect" and unfit:
        detail += f" The main path cannot use {', '.join(unfit[:8])}: no fast-failover groups."
    return detail


def _risks_in_the_way(
    router: Router, spec: PathSpec, residual: Residual, lifted: Sequence[str]
) -> list[str]:
    """Of the risks that the shortest link-disjoint pair shares, those that no path can avoid, or
    else all of them."""
    for name in (*lifted, "disjoint"):
        spec = spec._replace(**_RELAXED[name])
    shared = sorted(router.shared_risks(pair)) if (pair := router.find(spec, residual)) else []

    def is_avoidable(risk: str) -> bool:
        def others(link: Link) -> int:
            is_cut = link.joins_switches and risk in router.network.risks_of(link)
            return 0 if is_cut else residual(link)

        return bool(router.find(spec.unprotected, others))

    return ([risk for risk in shared if not is_avoidable(risk)] or shared)[:MAX_LIMITING_LINKS]


def _lack_of_room(
    router: Router, spec: PathSpec, window: Window, most: int, links: Sequence[Link] | None
) -> str:
    network, ledger, rate = router.network, router.ledger, format_rate(spec.rate)
    back = f" with {format_rate(spec.reverse_rate)} back" if spec.reverse_rate else ""
    if most and rate == format_limit(most):  # the two differ only in digits that were rounded off
        rate = f"{spec.rate} bit/s"
    detail = f"No path {_spell(network, spec)} has room for {rate}{back}."
    advice = [f"ask for at most {format_limit(most)}"] if most else []
    if links:
        advice.append(f"free some bandwidth on {_listed(list(map(network.describe, links)))}")
    if said := ", or ".join(advice):
        detail += f" {said[0].upper()}{said[1:]}."
    if not links:
        return detail + " Freeing bandwidth would not help." * (links is not None)
    if any(link in router.ledger.held for link in links):
        detail += (
            " Some is held for rules in a switch that is out of order, or for an open request."
        )
    if window.start == BEGUN and any(ledger.peak(x, window) > ledger.taken(x) for x in links):
        detail += " Some is booked for later, so an earlier end may help."
    return detail


def _to_free(router: Router, spec: PathSpec, residual: Residual, window: Window) -> list[Link]:
    """The full links of the path that the request would take if nothing were reserved."""
    empty = router.capacity if window.start == BEGUN else router.network.capacity_later
    needs = found.needs(spec.rate, spec.reverse_rate) if (found := router.find(spec, empty)) else {}
    return [link for link, need in needs.items() if need > residual(link)]


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def _untimed_link(router: Router, spec: PathSpec, residual: Residual) -> Link | None:
    """A link of unknown latency that the request would use if it had no bound on latency."""
    untimed = router.network.untimed
    found = router.find(spec._replace(max_latency_ms=None), residual) if untimed else None
    return next((x for x in (*found.links, *found.backup) if x in untimed), None) if found else None


def _failing_stretch(router: Router, spec: PathSpec, residual: Residual) -> tuple[int, int] | None:
    """The two stops between which ``via`` fails. None if only a backup or the routers do."""
    usable, length = router.usable(spec, residual), router.length(spec)
    tour = router.tour(spec, lambda link: length(link) if usable(link) >= spec.rate else None)
    return None if spec.gateways or tour.path() is not None else tour.failing_stretch()


def _spell(network: Network, spec: PathSpec) -> str:
    routers = " and ".join(network.name(each.arrival.dpid) for each in spec.gateways)
    by = f" by the router{'s' * (len(spec.gateways) > 1)} on {routers}" if routers else ""
    return f"from {network.name(spec.src.dpid)} to {network.name(spec.dst.dpid)}{by}"


def unavailable(router: Router, dpid: int) -> Problem:
    name, trouble = router.network.name(dpid), router.network.trouble.get(dpid)
    if trouble is SwitchState.REFUSING:
        detail = f"Switch {name} rejects new rules. The controller's log has the switch's error."
        return Problem("switch_rejected", detail)
    state = "does not answer" if trouble is SwitchState.STALLED else "is not connected"
    return Problem("switch_unavailable", f"Switch {name} {state}. Try again when it is back.")


def _in_the_way(router: Router, spec: PathSpec, residual: Residual) -> list[int]:
    """The faulty switches that the request would use if it could."""
    trouble = router.network.trouble
    placement = router.find(spec._replace(closed=spec.closed.difference(trouble)), residual)
    links = (*placement.links, *placement.backup) if placement else ()
    return [link.dst.dpid for link in links if link.dst.dpid in trouble]


def _unmet_constraints(router: Router, spec: PathSpec, residual: Residual) -> list[str]:
    """A constraint without which it would fit. If none is enough alone, they are lifted one after
    another, and the one that makes it fit comes first, before those lifted earlier."""
    given = {name: lift for name, lift in _RELAXED.items() if spec._replace(**lift) != spec}
    for name, lift in given.items():
        if router.find(spec._replace(**lift), residual):
            return [name]
    order = sorted(given, key=lambda name: name != "drained")  # blame what a user can change
    for lifted, name in enumerate(order):
        spec = spec._replace(**given[name])
        if router.find(spec, residual):
            return [name, *order[:lifted]]
    return []
