"""One line that says what happened to a flow, and why."""

import functools
from typing import Any

from controller.model.elements import Path
from controller.model.events import Notice
from controller.model.flow import Flow, Placement
from controller.model.network import Network
from topology.rates import format_rate
from topology.times import format_moment

_format_rate = functools.lru_cache(maxsize=256)(format_rate)


def about(flow: Flow) -> dict[str, Any]:
    """What every event about the flow says of it."""
    facts = {"flow": flow.id, "revision": flow.revision}
    return facts | {"project": project} if (project := flow.request.project) else facts


def narrate(network: Network, old: Flow | None, new: Flow | None, now: float | None) -> Notice:
    """At least one of old and new is a flow. ``now`` is None if a user asked for the change."""
    if new is None:
        assert old is not None
        return _end(old, now)
    facts = about(new)
    facts["cause"] = new.cause
    if old is None:
        facts["src"], facts["dst"] = new.request.src, new.request.dst
    elif old.request is not new.request:
        facts["fields"] = [name for name, was in old.request if getattr(new.request, name) != was]
    return Notice(*_change(network, old, new), facts)


def _end(flow: Flow, now: float | None) -> Notice:
    type_, message, cause = "flow.removed", f"Flow {flow.id} is removed", "requested"
    if now is not None:
        cause = "its request was refused"
        if flow.lifetime.end <= now:
            type_ = "flow.expired"
            cause = "its window has ended" if flow.request.is_booking else "its lease ran out"
        message += f": {cause}"
    return Notice(type_, message, about(flow) | {"cause": cause})


def _change(network: Network, old: Flow | None, new: Flow) -> tuple[str, str]:
    if new.placement is None and old and old.placement is None:
        return "flow.changed", f"Flow {new.id} is still waiting: {new.cause}"
    if new.placement is None:
        due = f", booked from {format_moment(new.starts_at)}," if new.starts_at else ""
        return "flow.waiting", f"Flow {new.id}{due} is waiting: {new.cause}"
    rate = _format_rate(new.rate) if new.rate else "no reservation"
    where = f"{rate} on {_describe(network, new.placement)}"
    if new.starts_at is not None:
        where += f" from {format_moment(new.starts_at)}"
    if new.moves:
        (start, _), detour = new.moves[0]
        where += f" (then {_describe(network, detour)} from {format_moment(start)})"
    if new.waits_at is not None:
        where += f" only until {format_moment(new.waits_at)}"
    if new.stand_in:
        where += f" (the built-in choice, since {new.stand_in})"
    if old is None:
        return "flow.added", f"Flow {new.id} has {where}"
    if new.has_started and not old.has_started:
        return "flow.started", f"Flow {new.id} has started, with {where}"
    if old.placement is None:
        return "flow.resumed", f"Flow {new.id} is back with {where}: {new.cause}"
    if old.placement != new.placement:
        return "flow.moved", f"Flow {new.id} moved to {where}: {new.cause}"
    return "flow.changed", f"Flow {new.id} has {where}: {new.cause}"


def _describe(network: Network, placement: Placement) -> str:
    if placement.gateways:
        return " > router > ".join(_describe(network, each) for each in placement.segments)

    def switches(path: Path) -> str:
        dpids = [placement.src.dpid] + [link.dst.dpid for link in path]
        return " > ".join(map(network.name, dpids))

    backup = f" (backup {switches(placement.backup)})" if placement.backup else ""
    return switches(placement.links) + backup
