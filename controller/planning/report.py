"""A plan in figures, as ``fitroute plan --json`` prints them."""

import functools
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import NotRequired, TypedDict

import networkx

from controller.model.elements import Path
from controller.model.timeline import ALWAYS, NEVER
from controller.planning.offline import OfflineNetwork
from controller.planning.outages import OutageReport
from controller.planning.plan import Plan, Planner, Result, most_at_once
from controller.routing.policy import builtin
from controller.routing.policy.policy import BUILT_IN, FIT, Policy
from topology.times import format_moment

JOINTLY = "optimized"
COMPARED = {
    "fitroute": FIT,
    "fewest_hops": BUILT_IN["hops"],
    "inverse_bandwidth": Policy("inverse_bandwidth", builtin.inverse_bandwidth),
    "widest": BUILT_IN["widest"],
}
"""The policies of a comparison that names none, by the names that its rows bear."""
LABELS = {
    JOINTLY: "fitroute, optimized",
    "fewest_hops": "fewest hops (RIP)",
    "inverse_bandwidth": "inverse bandwidth (OSPF)",
    "widest": "widest path",
}


class Summary(TypedDict):
    """The means are over the accepted demands. Extra hops are those beyond the fewest that join
    a demand's ends, whatever the capacities."""

    policy: str
    load: float
    demands: int
    accepted: int
    offered_bps: int
    accepted_bps: int
    mean_hops: float | None
    mean_extra_hops: float | None
    peak_bps: NotRequired[int]  # in a plan that has windows: the most that is carried at once
    stand_ins: NotRequired[int]  # if for so many demands the built-in choice stood in
    bound_bps: NotRequired[int]  # with the optimiser: no plan carries more
    complete: NotRequired[bool]  # false if its time ran out


class DemandReport(TypedDict):
    id: str
    line: int | None
    src: str
    dst: str
    rate_bps: int
    accepted: bool
    hops: int | None
    path: list[str] | None
    backup: list[str] | None
    reason: str | None
    detail: str | None
    max_rate_bps: int | None
    start_at: NotRequired[str | None]  # these three in a plan that has windows
    end_at: NotRequired[str | None]
    earliest_start_at: NotRequired[str | None]
    stand_in: NotRequired[str | None]  # if the built-in choice stood in for any demand


class LinkReport(TypedDict):
    src: str
    src_port: int
    dst: str
    dst_port: int
    capacity_bps: int
    reserved_bps: int
    unreserved_bps: NotRequired[int]  # if any demand reserves nothing
    price: NotRequired[float]  # with the optimiser: the most that another bit/s here would carry


class Report(TypedDict):
    summary: Summary
    demands: list[DemandReport]
    links: list[LinkReport]  # the fullest first
    failures: NotRequired[list[OutageReport]]  # the worst first


class Reporter:
    def __init__(self, network: OfflineNetwork) -> None:
        self._network = network
        graph = networkx.DiGraph({dpid: list(far.values()) for dpid, far in network.out.items()})
        self._hops_from = functools.cache(
            functools.partial(networkx.single_source_shortest_path_length, graph)
        )

    def summary(self, plan: Plan, policy: str, load: float) -> Summary:
        placed = [(x, len(x.placement.links)) for x in plan.results if x.placement]
        extra = [hops - self._hops_from(x.offer.src)[x.offer.dst] for x, hops in placed]
        summary: Summary = {
            "policy": policy,
            "load": load,
            "demands": len(plan.results),
            "accepted": len(placed),
            "offered_bps": sum(x.both_ways for x in plan.results),
            "accepted_bps": sum(x.both_ways for x, _ in placed),
            "mean_hops": fmean(hops for _, hops in placed) if placed else None,
            "mean_extra_hops": fmean(extra) if placed else None,
        }
        if any(x.offer.window != ALWAYS for x in plan.results):
            summary["peak_bps"] = most_at_once((x.offer.window, x.both_ways) for x, _ in placed)
        if stand_ins := sum(bool(x.stand_in) for x in plan.results):
            summary["stand_ins"] = stand_ins
        if plan.proof:
            summary["bound_bps"], summary["complete"] = plan.proof.bound, plan.proof.is_complete
        return summary

    def report(self, plan: Plan, load: float) -> Report:
        name = self._network.name
        links: list[LinkReport] = [
            {
                "src": name(link.src.dpid),
                "src_port": link.src.port,
                "dst": name(link.dst.dpid),
                "dst_port": link.dst.port,
                "capacity_bps": capacity,
                "reserved_bps": plan.reserved.get(link, 0),
            }
            for link, capacity in self._network.capacity.items()
        ]
        if plan.proof:
            for each, link in zip(links, self._network.capacity, strict=True):
                each["price"] = round(plan.proof.prices.get(link, 0.0), 6)
        if plan.unreserved:
            for each, link in zip(links, self._network.capacity, strict=True):
                each["unreserved_bps"] = plan.unreserved.get(link, 0)
        links.sort(
            key=lambda x: -(x["reserved_bps"] + x.get("unreserved_bps", 0)) / x["capacity_bps"]
        )

        def as_written(text: str | None) -> str | None:
            return text and plan.as_written(text)

        demands = [self._demand(x._replace(detail=as_written(x.detail))) for x in plan.results]
        if any(result.offer.window != ALWAYS for result in plan.results):
            for demand, result in zip(demands, plan.results, strict=True):
                start, end = result.request.start_at, result.offer.window.end
                demand["start_at"] = None if start is None else as_written(format_moment(start))
                demand["end_at"] = None if end == NEVER else as_written(format_moment(end))
                demand["earliest_start_at"] = as_written(result.earliest_start_at)
        policy = plan.admission.chooser.policy
        summary = self.summary(plan, JOINTLY if plan.proof else row_name(policy), load)
        if "stand_ins" in summary:
            for demand, result in zip(demands, plan.results, strict=True):
                demand["stand_in"] = result.stand_in
        return {"summary": summary, "demands": demands, "links": links}

    def _demand(self, result: Result) -> DemandReport:
        offer, at, name = result.offer, result.placement, self._network.name

        def nodes(path: Path) -> list[str]:
            return [name(offer.src), *(name(link.dst.dpid) for link in path)]

        return {
            "id": offer.id,
            "line": offer.line,
            "src": name(offer.src),
            "dst": name(offer.dst),
            "rate_bps": result.rate,
            "accepted": at is not None,
            "hops": len(at.links) if at else None,
            "path": nodes(at.links) if at else None,
            "backup": nodes(at.backup) if at and at.backup else None,
            "reason": result.code,
            "detail": result.detail,
            "max_rate_bps": result.max_rate,
        }


def row_name(policy: Policy) -> str:
    return "fitroute" if policy is FIT else policy.name


def compared(policies: Sequence[Policy]) -> dict[str, Policy]:
    """Those of a comparison: the default and the given ones, or else the usual ones."""
    return {row_name(x): x for x in (FIT, *policies)} if policies else COMPARED


def compare(
    planner: Planner,
    loads: Sequence[float],
    advance: Callable[[], object] = lambda: None,
    jointly: Callable[[float], Plan] | None = None,
    policies: Mapping[str, Policy] = COMPARED,
) -> list[Summary]:
    """Each policy at each load, every time from an empty network. ``jointly`` gives the optimiser's
    plan for a load. Its row comes first, and its bound stands in every row."""
    reporter, summaries = Reporter(planner.network), []
    place = functools.partial(planner.place, explain=False, advance=advance)
    for load in loads:
        rows = [
            reporter.summary(place(x, load, rearranges=x is FIT), name, load)
            for name, x in policies.items()
        ]
        if jointly:
            best = reporter.summary(jointly(load), JOINTLY, load)
            for row in rows:
                row["bound_bps"], row["complete"] = best["bound_bps"], True
            rows.insert(0, best)
        summaries += rows
    return summaries
