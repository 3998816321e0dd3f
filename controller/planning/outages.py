"""What a plan loses when one link, switch or shared risk fails, by the controller's own repair."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple, TypedDict

from controller.flows.repair import Repair
from controller.model.elements import Link
from controller.model.flow import Flow
from controller.model.network import Network, reachable
from controller.model.timeline import Window
from controller.planning.offline import OfflineNetwork
from controller.planning.plan import Plan, most_at_once


class Outage(NamedTuple):
    kind: Literal["link", "switch", "risk"]
    name: str
    links: list[Link]


class OutageReport(TypedDict):
    """Of the demands that the plan carries. Rates count both directions, and are the most that is
    lost at any one time."""

    kind: Literal["link", "switch", "risk"]
    name: str
    lost_bps: int
    cut_off_bps: int  # the part of that for which no path is left, whatever its capacity
    lost: int
    moved: int
    unprotected: int  # they go on without a backup
    lost_ids: list[str]


def single_outages(network: OfflineNetwork) -> list[Outage]:
    """Each cable, with both its directions, each switch, and the links of each risk."""
    groups: dict[str, list[Link]] = {}
    cables: dict[Link, list[Link]] = {}
    for link in sorted(network.capacity):
        cables.setdefault(min(link, link.reverse), []).append(link)
        for risk in network.risks_of(link):
            groups.setdefault(risk, []).append(link)
    return [
        *(Outage("link", _name(network, links[0]), links) for links in cables.values()),
        *(
            Outage("switch", network.name(dpid), [*network.out[dpid], *network.into[dpid]])
            for dpid in network.switches
        ),
        *(Outage("risk", risk, links) for risk, links in sorted(groups.items())),
    ]


def _name(network: OfflineNetwork, link: Link) -> str:
    """Parallel cables are told apart by their ports."""
    is_parallel = list(network.out[link.src.dpid].values()).count(link.dst.dpid) > 1
    with_ports = network.has_ports or is_parallel
    return " - ".join(network.name_port(x) if with_ports else network.name(x.dpid) for x in link)


def try_outages(
    plan: Plan,
    network: OfflineNetwork,
    advance: Callable[[], object] = lambda: None,
    stand_ins: list[str] | None = None,
) -> list[OutageReport]:
    """The worst first. The plan and the network are afterwards as they were. ``stand_ins``
    collects the reason for each repair in which the built-in choice stood in for the policy."""
    lifecycle, reports = plan.lifecycle, []
    network.take_changes()
    for outage in single_outages(network):
        with _without(network, outage.links):
            repair = Repair(lifecycle, hold_down=0)
            repair.note(network.take_changes())
            repair.run(now=0)
            carried = (x for x in lifecycle.changed().values() if x and x.placement)
            changes = [(x, lifecycle.flow(x.id)) for x in carried]
            reports.append(_report(network, outage, changes))
            if stand_ins is not None:
                stand_ins += (new.stand_in for _, new in changes if new.stand_in)
            lifecycle.roll_back()
        advance()
    return sorted(reports, key=lambda each: (-each["lost_bps"], -each["moved"]))


@contextmanager
def _without(network: OfflineNetwork, links: list[Link]) -> Iterator[None]:
    network.cut(links)
    try:
        yield
    finally:
        network.restore(links)
        network.take_changes()


def _loss(old: Flow, new: Flow) -> tuple[Window, int]:
    """When it goes without its rate. One that keeps a path does so once it yields to a booking."""
    start = new.window.end if new.placement else old.window.start
    return Window(start, old.window.end), old.both_ways or old.request.asked_rate


def _report(network: Network, outage: Outage, changes: list[tuple[Flow, Flow]]) -> OutageReport:
    lost = {
        old.id: _loss(old, new)
        for old, new in changes
        if not new.placement or not new.window.covers(old.window)
    }
    ends = [
        (x.id, at.src.dpid, at.dst.dpid) for x, _ in changes if x.id in lost and (at := x.placement)
    ]
    reach = {src: reachable(network.out, src, lambda _: True) for src in {x[1] for x in ends}}
    paths = [(a.placement, b.placement) for a, b in changes if a.placement and b.placement]
    return {
        "kind": outage.kind,
        "name": outage.name,
        "lost_bps": most_at_once(lost.values()),
        "cut_off_bps": most_at_once(lost[x] for x, src, dst in ends if dst not in reach[src]),
        "lost": len(lost),
        "moved": sum(old.links != new.links for old, new in paths),
        "unprotected": sum(bool(old.backup and not new.backup) for old, new in paths),
        "lost_ids": list(lost),
    }
