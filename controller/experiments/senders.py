"""The flows that are under way in the model, as arrays with a row for each."""

import math
from collections.abc import Sequence

import numpy as np

from controller.experiments import fluid
from controller.experiments.figures import Interval
from controller.experiments.links import Links
from controller.experiments.traffic import Arrival
from topology.paths.kernels import Array


def measure(
    links: Links, paths: Array, pairs: Array, rates: Array, interval: Interval, share: float = 1
) -> None:
    """Add traffic that lasts for this share of the interval. ``pairs`` count through a matrix."""
    load, delivered, delay = fluid.carry(links, paths, rates)
    interval.load += share * load
    interval.sent += share * np.bincount(pairs, rates, interval.sent.size).reshape(
        -1, links.node_count
    )
    interval.delivered += share * float(delivered.sum())
    interval.lost = (interval.lost or 0) + share * float((rates - delivered).sum())
    interval.delayed = (interval.delayed or 0) + share * float((delivered * delay).sum())


class Senders:
    """Free rows have a rate of 0, and so has a flow that waits for a path."""

    def __init__(self, links: Links, *, are_transfers: bool) -> None:
        self._links, self._are_transfers = links, are_transfers
        self.rows: dict[str, int] = {}
        self._flows: dict[int, Arrival] = {}
        self._waiting: dict[str, int] = {}  # the rate of each
        self._free: list[int] = []
        self._paths = np.full((0, 1), len(links.all))
        self._pairs, self._limits, self._bits_left = np.zeros(0, int), np.zeros(0), np.zeros(0)
        self._fair: Array | None = None

    def start(self, flow: Arrival, path: Sequence[int] | None) -> None:
        if not self._free:
            self._grow(rows=len(self._pairs) // 4 + 8)
        self.rows[flow.id] = row = self._free.pop()
        self._flows[row] = flow
        self._pairs[row] = flow.src * self._links.node_count + flow.dst
        self._bits_left[row] = 8 * (flow.size or 0)
        self.move(flow.id, path)

    def _grow(self, rows: int = 0, hops: int = 0) -> None:
        self._free += range(len(self._pairs), len(self._pairs) + rows)
        no_link = len(self._links.all)
        self._paths = np.pad(self._paths, ((0, rows), (0, hops)), constant_values=no_link)
        self._pairs, self._limits, self._bits_left = (
            np.pad(each, (0, rows)) for each in (self._pairs, self._limits, self._bits_left)
        )

    def move(self, flow_id: str, path: Sequence[int] | None) -> None:
        row, self._fair = self.rows[flow_id], None
        if path is None:
            self._limits[row], self._waiting[flow_id] = 0, self._flows[row].rate
            return
        if (spare := self._paths.shape[1] - len(path)) < 0:
            self._grow(hops=-spare)
        self._paths[row] = [*path, *[len(self._links.all)] * spare]
        self._limits[row] = self._flows[row].rate
        self._waiting.pop(flow_id, None)

    def stop(self, flow_id: str) -> None:
        self._free.append(row := self.rows.pop(flow_id))
        self._limits[row], self._fair = 0, None
        self._waiting.pop(flow_id, None)

    @property
    def _rates(self) -> Array:
        if not self._are_transfers:
            return self._limits
        if self._fair is None:
            self._fair = fluid.fair_rates(self._links.capacity, self._paths, self._limits)
        return self._fair

    def measure(self, interval: Interval, share: float) -> None:
        """What a waiting flow cannot send is lost, but a transfer only takes longer."""
        measure(self._links, self._paths, self._pairs, self._rates, interval, share)
        lost = (interval.lost or 0) + share * sum(self._waiting.values())
        interval.lost = None if self._are_transfers else lost

    def transfer(self, seconds: float) -> tuple[float, Arrival | None, float]:
        """Let the transfers go on for so long, or until one is through. Return the seconds that
        have passed, that transfer, and the delay of its path."""
        if not self.rows:
            return seconds, None, 0
        rates = self._rates
        needed = np.divide(self._bits_left, rates, np.full(len(rates), math.inf), where=rates > 0)
        row = int(needed.argmin())
        passed = min(max(float(needed[row]), 0), seconds)
        self._bits_left -= passed * rates
        if needed[row] > seconds:
            return seconds, None, 0
        return (
            passed,
            self._flows[row],
            float(np.append(self._links.delay, 0)[self._paths[row]].sum()),
        )
