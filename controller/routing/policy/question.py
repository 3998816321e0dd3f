"""One question to a policy, in the controller's own terms, and the check of its answer."""

import reprlib
from collections.abc import Callable
from typing import NamedTuple

from controller.model.elements import End, Link, Path
from controller.model.flow import Placement
from controller.routing.policy.layout import Layout
from controller.routing.search import Residual
from controller.routing.spec import PathSpec, touches


class PolicyError(Exception):
    """The policy gave no usable answer. The message completes the words "the policy"."""


class Demand(NamedTuple):
    id: str
    src: str
    dst: str
    rate_bps: int
    reserve: bool = True  # if not, it needs no room
    priority: int = 0
    protect: bool = False
    via: tuple[str, ...] = ()
    metric: str = "hops"
    max_hops: int | None = None
    max_latency_ms: float | None = None


class Loads(NamedTuple):
    """The bit/s on each link."""

    free: Residual  # not reserved by other flows
    unreserved: Residual  # asked for by other traffic that reserves nothing
    measured: Callable[[Link], float | None]  # all that it carries


class Question:
    def __init__(self, layout: Layout, demand: Demand, spec: PathSpec, loads: Loads) -> None:
        self.layout, self.router, self.network = layout, layout.router, layout.network
        self.demand, self.spec, self.loads = demand, spec, loads
        self.residual = loads.free if demand.reserve else self.router.capacity
        self.usable = self.router.usable(spec, self.residual)

    def about(self, demand: Demand) -> "Question":
        """A policy may also ask about a demand that it has changed with ``_replace``."""
        if demand is self.demand:
            return self
        if demand.src == demand.dst:
            raise ValueError("a demand's src and dst must differ")
        spec = self.spec._replace(
            src=End(self.dpid(demand.src)),
            dst=End(self.dpid(demand.dst)),
            rate=max(round(demand.rate_bps), 1) if demand.reserve else 1,
            protect=demand.protect,
            via=tuple(map(self.dpid, demand.via)),
            metric=demand.metric,
            max_hops=demand.max_hops,
            max_latency_ms=demand.max_latency_ms,
        )
        return Question(self.layout, demand, spec, self.loads)

    def dpid(self, name: str) -> int:
        if name not in self.layout.dpids:
            raise PolicyError(f"named the switch {reprlib.repr(name)}, and there is none")
        return self.layout.dpids[name]

    def available(self, link: Link) -> int:
        """Unreserved traffic gives way to a reservation, but not to more of its own kind."""
        free, unreserved, _ = self.loads
        return max(free(link) - (0 if self.demand.reserve else unreserved(link)), 0)

    def utilisation(self, link: Link, more: int = 0) -> float:
        free, unreserved, _ = self.loads
        capacity = self.network.capacity[link]
        return (capacity - free(link) + unreserved(link) + more) / capacity

    def fits(self, link: Link) -> bool:
        return self.usable(link) >= self.spec.rate

    def equal_cost(self, by: str) -> set[Link]:
        spec = self.spec
        return self.layout.equal_cost(spec.dst.dpid, by, spec.forbidden | spec.closed)

    def link_between(self, src: str, dst: str) -> Link:
        """Of parallel links, the widest that fits."""
        leaving, far = self.network.out[self.dpid(src)], self.dpid(dst)
        if not (links := [link for link in leaving if link.dst.dpid == far]):
            raise PolicyError(f"went from {src} to {dst}, which no link joins")
        return max(links, key=lambda link: (self.fits(link), self.available(link)))

    def check(self, path: Path) -> None:
        """Raise unless the path is whole and loop-free, has room, and meets every constraint."""
        spec, network = self.spec, self.network
        here, seen, barred = spec.src.dpid, {spec.src.dpid}, spec.forbidden | spec.closed
        for link in path:
            if link not in network.out[here]:
                raise self._astray()
            if (here := link.dst.dpid) in seen:
                raise PolicyError(f"chose a path that passes {network.name(here)} twice")
            seen.add(here)
            if barred and touches(link, barred):
                raise PolicyError(f"chose {network.describe(link)}, which must be avoided")
            if not self.fits(link):
                raise PolicyError(f"chose {network.describe(link)}, which has no room")
        if here != spec.dst.dpid:
            raise self._astray()
        if (spec.via or spec.max_hops is not None or spec.max_latency_ms) and not self.router.fits(
            spec, Placement(spec.src, spec.dst, path), self.residual
        ):
            raise PolicyError("chose a path that breaks via, max_hops or max_latency_ms")

    def _astray(self) -> PolicyError:
        src, dst = self.demand.src, self.demand.dst
        return PolicyError(f"chose a path that does not lead from {src} to {dst}")
