"""The cheapest options of demands, when links have prices."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from controller.model.elements import OUTSIDE, Link, Path, Port
from controller.model.flow import Placement, host_links
from controller.model.ledger import Ledger
from controller.model.network import UNTIMED, Network
from controller.routing.disjoint import disjoint_pair
from controller.routing.joint import kernel
from controller.routing.joint.demand import Demand, Option
from controller.routing.router import WORTH_A_MOVE, Router
from controller.routing.search import Residual
from controller.routing.spec import PathSpec, touches
from topology.paths.kernels import Array

METRICS = {"hops": 0, "latency": 1, "cost": 2}
"""The row of each metric in the arrays of links' lengths."""
STAY = 0.01
"""The hops by which a demand's present placement counts as shorter than it is."""
QUERIES_AT_ONCE = 2048


class _PricedRouter(Router):
    """The controller's router, with costs for lengths. It serves what the kernel cannot: bounds,
    backups, routers and ``via``."""

    def __init__(self, network: Network, numbers: dict[Link, int], costs: Array) -> None:
        super().__init__(network, Ledger())
        self._numbers = numbers
        self._costs = costs.tolist()

    def length(self, spec: PathSpec) -> Residual:
        return lambda link: max(round(self._costs[self._numbers[link]] * 1e9), 1)

    def shortest(self, spec: PathSpec, usable: Residual, *, by_table: bool = True) -> Path | None:
        length = self.length(spec)
        return self.cheapest(spec, lambda link: length(link) if usable(link) >= spec.rate else None)


class Finder:
    """Links and demands go by number here. ``residual``, ``prices`` and the like are arrays with an
    entry for each link, and a last one that stands for a link that does not exist."""

    def __init__(self, network: Network, demands: Sequence[Demand]) -> None:
        self.demands = demands
        self.router = Router(network, Ledger())
        self._network = network
        self._nodes = nodes = {dpid: number for number, dpid in enumerate(sorted(network.switches))}
        self.links = [link for dpid in nodes for link in network.out[dpid]]
        self.between = between = len(self.links)  # so many join switches. Host ports follow.
        ends = np.empty((between, 3), np.int64)
        self.links += sorted(link for link in network.capacity if OUTSIDE in link)
        self._numbers = numbers = dict(zip(self.links, itertools.count()))
        self._nowhere = nowhere = len(numbers)
        degrees = [len(network.out[dpid]) for dpid in nodes]
        self._starts = np.cumsum([0, *degrees])
        ends[:, 0] = np.repeat(np.arange(len(nodes)), degrees)
        ends[:, 1] = [nodes[far] for dpid in nodes for far in network.out[dpid].values()]
        ends[:, 2] = [numbers.get(link.reverse, nowhere) for link in self.links[:between]]
        self._ends = ends
        self._lengths = np.ones((len(METRICS), nowhere + 1))
        metrics = {demand.spec.metric for demand in demands}
        if "cost" in metrics and between:
            costs = np.array(list(map(network.cost, self.links[:between])))
            self._lengths[METRICS["cost"], :between] = costs / costs.mean()
        if "latency" in metrics:
            latencies = np.array([max(network.latency.get(link, 0.0), 1e-6) for link in self.links])
            is_known = latencies < UNTIMED
            known = np.sort(latencies[:between][is_known[:between]])
            mean = known.mean() if len(known) else 1.0
            # A link of unknown latency comes after any path of known ones. UNTIMED itself would
            # make all the others look alike.
            latencies[~is_known] = known[-len(nodes) :].sum() + mean
            self._lengths[METRICS["latency"], :-1] = latencies / mean
        bars: dict[frozenset[int | Port], int] = {frozenset(): 0}
        queries = [
            (
                *(nodes[x.src.dpid], nodes[x.dst.dpid], x.rate, x.reverse_rate),
                *(bars.setdefault(x.forbidden | x.closed, len(bars)), METRICS[x.metric]),
            )
            for x in (demand.spec for demand in demands)
        ]
        self._queries = np.array(queries, np.int64).reshape(-1, 6)
        self._barred = np.zeros((len(bars), nowhere + 1), bool)
        for parts, row in bars.items():
            if parts:
                self._barred[row, :-1] = [touches(link, parts) for link in self.links]

    def array(self, residual: Residual) -> Array:
        return np.maximum(np.array([*map(residual, self.links), 0], np.int64), 0)

    def option(
        self, number: int, placement: Placement, rates: tuple[int, int] | None = None
    ) -> Option:
        """``rates`` are those there and back, if not the demand's own."""
        spec, _, present = self.demands[number]
        numbers, nowhere = self._numbers, self._nowhere
        needs = placement.needs(*rates or (spec.rate, spec.reverse_rate))
        length: float = len(placement.links) + len(placement.backup)
        if spec.metric != "hops":
            used = [numbers.get(x, nowhere) for x in (*placement.links, *placement.backup)]
            length = float(self._lengths[METRICS[spec.metric], used].sum())
        if placement == present:
            length = length - STAY if spec.metric == "hops" else length * WORTH_A_MOVE
        return Option(placement, {numbers.get(x, nowhere): n for x, n in needs.items()}, length)

    def cheapest(self, number: int, residual: Array, prices: Array, hop: float) -> Option | None:
        """The cheapest option that has room. Each hop, or its worth in latency, costs ``hop``."""
        costs = prices + hop * self._lengths
        totals, paths = self._search(self._queries[number : number + 1], residual, prices, costs)
        if totals[0] == math.inf and not self.demands[number].spec.gateways:
            return None
        return self._finish(number, paths[0], residual, costs)

    def cheaper(
        self, limits: Array, residual: Array, prices: Array, hop: float
    ) -> Iterator[tuple[int, Option]]:
        """The cheapest option of each demand whose cost for one bit/s is below its limit."""
        costs = prices + hop * self._lengths
        for numbers in self._batches(np.flatnonzero(limits > 0)):
            totals, paths = self._search(self._queries[numbers], residual, prices, costs)
            for row in np.flatnonzero((totals < limits[numbers]) | self._are_routed(numbers)):
                number = int(numbers[row])
                if option := self._finish(number, paths[row], residual, costs):
                    yield number, option

    def least_lengths(self, residual: Array) -> Array:
        """For each demand, a lower bound on the length of its options, except its present one."""
        least, free = np.zeros(len(self.demands)), np.zeros(len(residual))
        for numbers in self._batches(np.arange(len(self.demands))):
            totals, _ = self._search(self._queries[numbers], residual, free, self._lengths)
            least[numbers] = np.where(self._are_routed(numbers), 0, totals)
        return least

    def least_costs(self, residual: Array, prices: Array) -> Array:
        """For each demand, a lower bound on the cost of its options, in price times bit/s.

        The bound ignores ``via`` and the return traffic of a failover, and prices each L2 segment
        of a routed flow on its own. Otherwise it is exact.
        """
        least, costs = np.zeros(len(self.demands)), np.array([prices, prices])
        for numbers in self._batches(np.arange(len(self.demands))):
            totals, paths = self._search(self._queries[numbers], residual, prices, costs)
            for number, total, path in zip(numbers.tolist(), totals.tolist(), paths, strict=True):
                spec = self.demands[number].spec
                is_bounded = spec.max_hops is not None and path[0] > spec.max_hops
                if spec.protect or spec.gateways or is_bounded or spec.max_latency_ms is not None:
                    total = sum(self._least_cost(each, residual, prices) for each in spec.segments)
                least[number] = total * spec.rate + self._port_costs(spec, residual, prices)
        return least

    def _least_cost(self, spec: PathSpec, residual: Array, prices: Array) -> float:
        usable = self.router.usable(spec, self._reader(residual))
        price, share = self._reader(prices), spec.reverse_rate / spec.rate

        def cost(link: Link) -> float:
            return price(link) + share * price(link.reverse)

        def whole_cost(link: Link) -> int | None:
            """Rounded down, plus 1 because a search needs positive costs."""
            return int(cost(link) * 1e12) + 1 if usable(link) >= spec.rate else None

        if spec.protect and spec.src.dpid != spec.dst.dpid:
            paths = disjoint_pair(self._network, spec.src.dpid, spec.dst.dpid, whole_cost)
        else:
            path = self.router.cheapest(spec._replace(via=()), whole_cost)
            paths = None if path is None else (path, ())
        return math.inf if paths is None else sum(map(cost, itertools.chain(*paths)))

    def _port_costs(self, spec: PathSpec, residual: Array, prices: Array) -> float:
        if spec.src.port is None:
            return 0.0
        cost = 0.0
        for src, dst, *_ in spec.segments:
            for link in host_links(src, dst):
                for each, need in ((link, spec.rate), (link.reverse, spec.reverse_rate)):
                    number = self._numbers.get(each, self._nowhere)
                    cost += prices[number] * need if residual[number] >= need else math.inf
        return cost

    def _batches(self, numbers: Array) -> Iterator[Array]:
        """In the order in which the kernel shares most searches."""
        order = (kernel.RATE, kernel.REVERSE_RATE, kernel.SRC, kernel.METRIC, kernel.BARRED)
        numbers = numbers[np.lexsort(self._queries[numbers][:, order].T)]
        for start in range(0, len(numbers), QUERIES_AT_ONCE):
            yield numbers[start : start + QUERIES_AT_ONCE]

    def _are_routed(self, numbers: Array) -> Array:
        return np.array([bool(self.demands[each].spec.gateways) for each in numbers.tolist()])

    def _search(
        self, queries: Array, residual: Array, prices: Array, costs: Array
    ) -> tuple[Array, Array]:
        totals = np.empty(len(queries))
        paths = np.empty((len(queries), len(self._nodes) + 1), np.int32)
        graph = self._starts, self._ends
        kernel.cheapest_paths(*graph, residual, prices, costs, self._barred, queries, totals, paths)
        return totals, paths

    def _finish(self, number: int, found: Array, residual: Array, costs: Array) -> Option | None:
        """The kernel's path if that serves the demand, or else the router's."""
        spec = self.demands[number].spec
        path = tuple([self.links[link] for link in found[found[0] : 0 : -1].tolist()])
        placement: Placement | None = Placement(spec.src, spec.dst, path)
        if spec.protect or spec.gateways or spec.via or not self.router.meets_bounds(spec, path):
            own = costs[METRICS[spec.metric]].copy()
            own[: len(self._ends)] += own[self._ends[:, 2]] * spec.reverse_rate / spec.rate
            router = _PricedRouter(self._network, self._numbers, own)
            placement = router.find(spec, self._reader(residual))
        if placement is None:
            return None
        option = self.option(number, placement)
        has_ports = spec.src.port is not None
        return None if has_ports and not has_room(option, residual) else option

    def _reader(self, values: Array) -> Residual:
        listed, numbers, nowhere = values.tolist(), self._numbers, self._nowhere
        return lambda link: listed[numbers.get(link, nowhere)]


def has_room(option: Option, residual: Array) -> bool:
    return all(residual[link] >= need for link, need in option.needs.items())
