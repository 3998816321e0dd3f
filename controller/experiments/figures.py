"""What is counted in each interval of a run, and the figures that follow from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from controller.experiments.experiment import Period
from controller.experiments.links import Links
from topology.paths.kernels import Array

Row = dict[str, str | float | None]


@dataclass(slots=True)
class Interval:
    """Rates are means over the period, in bit/s of the file's network, however a lab scales it."""

    period: Period
    load: Array  # on each link, with what it drops
    sent: Array  # by source and destination
    requests: int = 0
    blocked: int = 0
    requested_bps: int = 0
    blocked_bps: int = 0
    hops: float = 0  # of the accepted flows together
    rerouted: int = 0
    fallbacks: int = 0
    fallback_reason: str | None = None
    delivered: float = 0
    lost: float | None = None  # which is not known of TCP
    delayed: float | None = None  # each delivered rate times its seconds of delay
    completions: list[float] = field(default_factory=list)  # the seconds that each transfer took
    unfinished: int | None = None  # the transfers that are under way at its end
    best: float = math.nan

    @classmethod
    def empty(cls, period: Period, links: Links) -> "Interval":
        return cls(period, np.zeros(len(links.all)), np.zeros((links.node_count,) * 2))

    @property
    def seconds(self) -> float:
        return self.period.end - self.period.start

    def count(self, rate: int, hops: float | None) -> None:
        """A request, which was refused if it has no hops."""
        self.requests += 1
        self.requested_bps += rate
        if hops is None:
            self.blocked += 1
            self.blocked_bps += rate
        else:
            self.hops += hops

    def note_stand_in(self, reason: str | None) -> None:
        """With a reason, a flow has got the built-in choice in place of its policy's."""
        if reason:
            self.fallbacks += 1
            self.fallback_reason = self.fallback_reason or reason


def figures(intervals: Sequence[Interval], capacity: Array) -> Row:
    """The figures of one interval, or of several together. None stands for one that is unknown."""

    def total(name: str) -> int:
        return sum(getattr(each, name) for each in intervals)

    def mean(values: Sequence[float | None]) -> float:
        pairs = zip(values, intervals, strict=True)
        return sum(math.nan if x is None else x * each.seconds for x, each in pairs) / seconds

    seconds, requests, blocked = total("seconds"), total("requests"), total("blocked")
    fullest = [float((each.load / capacity).max()) for each in intervals]
    best = [each.best for each in intervals]
    delivered, lost = mean([x.delivered for x in intervals]), mean([x.lost for x in intervals])
    times = sorted(time for each in intervals for time in each.completions)
    found = {
        "requests": requests,
        "blocked": blocked,
        "blocking": _ratio(blocked, requests),
        "bandwidth_blocking": _ratio(total("blocked_bps"), total("requested_bps")),
        "max_utilisation": max(fullest),
        "best_utilisation": max(best) if all(map(math.isfinite, best)) else None,
        "mean_max_utilisation": mean(fullest),
        "mean_best_utilisation": mean(best),
        "mean_hops": _ratio(total("hops"), requests - blocked),
        "throughput_bps": round(delivered),
        "loss": _ratio(lost, delivered + lost),
        "delay_ms": _ratio(1000 * mean([each.delayed for each in intervals]), delivered),
        "completion_s": _ratio(sum(times), len(times)),
        "p95_completion_s": times[math.ceil(0.95 * len(times)) - 1] if times else None,
        "unfinished": intervals[-1].unfinished,
        "rerouted": total("rerouted"),
        "fallbacks": total("fallbacks"),
    }
    return {name: rounded(value) for name, value in found.items()}


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def rounded(value: float | None) -> float | None:
    """To seven digits, which also hides the solver's and the sums' rounding errors."""
    if value is None or isinstance(value, int):
        return value
    return None if math.isnan(value) else float(f"{value:.7g}")
