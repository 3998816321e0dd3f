"""Projects: groups that share the network, each within its limits.

A flow counts against its project's quota for its whole lifetime, with the most that it could ever
reserve. So nothing that the controller does by itself, such as growing an auto flow, adding a
backup or placing a flow that waits, can exceed a quota.
"""

from collections.abc import Iterable
from typing import NamedTuple

from controller.model.flow import Flow
from controller.model.names import host_address, parse_ip
from controller.model.problems import Problem
from controller.model.request import FlowRequest
from controller.model.selector import is_within, parse_prefix
from controller.model.timeline import Timeline, Window
from topology.rates import format_rate
from topology.times import format_moment

NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}"
OTHER_ACTORS = ("admin", "reader", "controller")
"""A project's name stands as the actor of its changes, so it cannot be one of these."""
_HOSTS_LISTED = 12

_Charge = tuple[Window, int]


def host_or_prefix(text: str) -> str:
    """The usual spelling of a MAC, an IP address or a prefix. Raises ValueError for other text."""
    if "/" in text and "%" not in text:
        return str(parse_prefix(text))
    if (address := host_address(text)) is None:
        raise ValueError(f"{text} is no IP address, prefix or MAC address")
    return address


def demand(request: FlowRequest) -> int:
    """What a flow counts against a quota: its highest rate in each direction, on each path."""
    most = (request.max_rate or request.asked_rate) + (request.reverse_rate or 0)
    return 2 * most if request.protect else most


class Project(NamedTuple):
    name: str
    created_at: float = 0.0
    token_hash: str | None = None  # None while its token is revoked
    max_rate: int | None = None
    max_priority: int = 0
    hosts: tuple[str, ...] | None = None  # MACs, IP addresses and prefixes; None allows any

    def allows(self, text: str) -> bool:
        """Whether this address or prefix is among its hosts."""
        if self.hosts is None or (text := host_address(text) or text) in self.hosts:
            return True
        is_ip = "/" in text or parse_ip(text) is not None
        return is_ip and any(is_within(text, each) for each in self.hosts if "/" in each)

    def not_its_host(self, field: str) -> Problem:
        hosts = self.hosts or ()
        listed = ", ".join(hosts[:_HOSTS_LISTED]) + (", ..." if hosts[_HOSTS_LISTED:] else "")
        detail = (
            f"{field} is not among the hosts of project {self.name}: {listed or 'it has none'}."
        )
        return Problem("forbidden", detail)

    def refusal(self, request: FlowRequest) -> Problem | None:
        """Why it may not have such a flow, whatever other flows it has."""
        if request.priority > self.max_priority:
            detail = f"Project {self.name} may use priorities up to {self.max_priority}."
            return Problem("forbidden", detail)
        if not request.reserve:
            detail = 'A flow with "reserve": false is not policed, so no project may have one.'
            return Problem("forbidden", detail)
        for field in ("src", "dst"):  # a switch stands for all its hosts, and is never listed
            end = getattr(request, field)
            if self.hosts is not None and not (host_address(end) and self.allows(end)):
                return self.not_its_host(field)
        for field in ("src_prefix", "dst_prefix"):
            if (prefix := getattr(request.match, field)) and not self.allows(prefix):
                return self.not_its_host(f"match.{field}")
        return None


def _charges(flow: Flow | None, was: Flow | None) -> list[_Charge]:
    """At each moment, the larger of what a flow counts and what an undo would put back."""
    charges = [(x.lifetime, demand(x.request)) for x in (flow, was) if x]
    if flow and was:
        (one, a), (other, b) = charges
        charges.append((Window(max(one.start, other.start), min(one.end, other.end)), -min(a, b)))
    return charges


class Projects:
    """Every project, and how much of its quota is in use over time."""

    def __init__(self) -> None:
        self.named: dict[str, Project] = {}
        self._used: dict[str, Timeline] = {}
        self._charged: dict[str, tuple[str, list[_Charge]]] = {}  # by flow, with its project

    def __copy__(self) -> "Projects":
        twin = Projects()
        twin.named, twin._charged = dict(self.named), dict(self._charged)
        twin._used = {name: used.copy() for name, used in self._used.items()}
        return twin

    def set(self, name: str, project: Project | None) -> None:
        if project:
            self.named[name] = project
        else:
            self.named.pop(name, None)

    def count(self, flow_id: str, flow: Flow | None, was: Flow | None = None) -> None:
        """Count a flow as it is now. ``was`` is the flow before an operation that may be undone."""
        if old := self._charged.pop(flow_id, None):
            self._add(*old, -1)
        if (either := flow or was) and (name := either.request.project):
            self._charged[flow_id] = new = name, _charges(flow, was)
            self._add(*new, +1)

    def _add(self, name: str, charges: Iterable[_Charge], sign: int) -> None:
        used = self._used.setdefault(name, Timeline())
        for window, amount in charges:
            used.add(window, sign * amount)
        if not used:
            del self._used[name]

    def used(self, name: str) -> Timeline:
        return self._used.get(name) or Timeline()

    def refusal(self, flow: Flow) -> Problem | None:
        """Why its project may not have this flow, in place of any with the same id."""
        if (name := flow.request.project) is None:
            return None
        if (project := self.named.get(name)) is None:
            return unknown_project(name)
        if (problem := project.refusal(flow.request)) or project.max_rate is None:
            return problem
        others, needed = self.used(name), demand(flow.request)
        if own := self._charged.get(flow.id):
            others = others.copy()
            for window, amount in own[1]:
                others.add(window, -amount)
        if (peak := others.peak(flow.lifetime)) + needed <= project.max_rate:
            return None
        left = max(project.max_rate - peak, 0)
        why = "" if needed == flow.rate else f" ({_HOW_IT_COUNTS})"
        detail = (
            f"Project {name} may have {format_rate(project.max_rate)} at a time, and its other "
            f"flows leave {format_rate(left)}{_when(others, peak, flow.lifetime)}. This one needs "
            f"{format_rate(needed)}{why}."
        )
        return Problem("quota_exceeded", detail, quota_left_bps=left)

    def objection(self, project: Project, flows: Iterable[Flow], now: float) -> Problem | None:
        """Why a project that has these flows cannot be given these limits."""
        for flow in flows:
            if problem := project.refusal(flow.request):
                detail = f"Flow {flow.id} would be outside these limits. {problem.detail}"
                return Problem("project_in_use", detail, flow=flow.id)
        peak = (used := self.used(project.name)).peak(Window(now))
        if project.max_rate is None or peak <= project.max_rate:
            return None
        need = f"{format_rate(peak)}{_when(used, peak, Window(now))}"
        limit = format_rate(project.max_rate)
        detail = f"The flows of project {project.name} need {need}, which is above {limit}."
        return Problem("quota_exceeded", detail)


_HOW_IT_COUNTS = "an auto flow counts with its max_rate, reverse_rate adds, and a backup doubles"


def _when(used: Timeline, peak: int, window: Window) -> str:
    moment, _ = used.first_above(peak - 1, window) or (window.start, 0)
    return "" if moment == window.start else f" at {format_moment(moment)}"


def unknown_project(name: str) -> Problem:
    return Problem("unknown_project", f"No project is called {name}. See /v1/projects.")
