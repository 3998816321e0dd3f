"""The measurements that have a target."""

import random
import statistics
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from benchmarks.table import clock, networks, peers
from benchmarks.table.clock import ROUNDS, Comparison
from topology import Network, Node, Table, all_pairs
from topology.paths import warm_up


@dataclass(frozen=True)
class Result:
    """A row of a report, by column."""

    cells: dict[str, str]
    met: bool | None
    """None where there is no target."""


@dataclass(frozen=True)
class Case:
    name: str
    network: Callable[[], Network]
    speedup: float


CASES = [
    Case("scale-free, n=2,000, d=8", partial(networks.scale_free, 2000, 8), 10),
    Case("scale-free, n=5,000, d=8", partial(networks.scale_free, 5000, 8), 10),
    Case("fat tree k=32, n=1,280, d=4", partial(networks.fat_tree, 32, 4), 5),
    Case("grid 32x32, d=8", partial(networks.grid, 32, 8), 5),
    Case("dense, n=512, d=16", partial(networks.dense, 512, 16), 3),
    Case("scale-free, n=1,000, d=1,000", partial(networks.scale_free, 1000, 1000), 500),
]


def fills(cases: list[Case] = CASES) -> Iterator[Result]:
    """Filling the table, against the peer that is fastest in a trial. A ~ marks extrapolation."""
    for case in cases:
        network = case.network()
        table = all_pairs(network)
        theirs = {peer: peers.measure(peer, table) for peer in peers.PEERS}
        _, fastest = min((timing.seconds, peer) for peer, timing in theirs.items())
        fill, search = partial(all_pairs, network), partial(peers.measure, fastest, table, False)
        found = Comparison([(clock.median(fill), search().seconds) for _ in range(ROUNDS)])
        theirs[fastest] = replace(theirs[fastest], seconds=found.theirs)
        cells = {"network": case.name, "method": table.method, "all_pairs": duration(found.ours)}
        cells |= {peer: "~" * t.extrapolated + duration(t.seconds) for peer, t in theirs.items()}
        cells |= {"speed-up": str(found), "target": f"{case.speedup:g}x"}
        yield Result(cells, found.speedup >= case.speedup)


def updates(n: int = 2000, links: int = 100) -> Iterator[Result]:
    """Cutting a random link and bringing it back, against a rebuild. Rounds share their links."""
    for nodes, d, count, target in (n, 8, links, 10), (n // 2, n // 2, links // 5, None):
        whole = networks.scale_free(nodes, d)
        cuts: list[float] = []
        returns: list[float] = []
        rounds = []
        for _ in range(ROUNDS):
            cut, back, rebuilds = zip(*_flaps(whole, count), strict=True)
            cuts += cut
            returns += back
            rounds.append((statistics.median(cut + back), statistics.median(rebuilds)))
        found = Comparison(rounds)
        cells = {
            "network": f"scale-free, n={nodes:,}, d={d:,}",
            "rebuild": duration(found.theirs),
            "median cut": duration(statistics.median(cuts)),
            "median return": duration(statistics.median(returns)),
            "median": duration(found.ours),
            "mean": duration(statistics.mean(cuts + returns)),
            "speed-up": str(found),
            "target": f"{target}x" if target else "none",
        }
        yield Result(cells, found.speedup >= target if target else None)


def lookups(cases: list[Case] = CASES) -> Iterator[Result]:
    """The mean time of a lookup between random nodes, at a random rate that some route carries."""
    for case in cases:
        table, rng = all_pairs(case.network()), random.Random(1)
        nodes = table.network.nodes
        pairs = [(rng.choice(nodes), rng.choice(nodes)) for _ in range(10_000)]
        asked = [(a, b, rng.choice(table.frontier(a, b))[1]) for a, b in pairs]
        hops = statistics.mean(route.hops for ask in asked if (route := table.route(*ask)))
        route_time = clock.median(partial(_ask_routes, table, asked)) / len(asked)
        frontier_time = clock.median(partial(_ask_frontiers, table, pairs)) / len(pairs)
        cells = {"network": case.name, "mean hops": f"{hops:.1f}"}
        cells |= {"frontier": duration(frontier_time), "route": duration(route_time)}
        yield Result(cells | {"target": "20 µs"}, route_time <= 20e-6)


def memory(n: int = 10_000) -> Iterator[Result]:
    """The peak resident memory of a whole process that fills a table and updates it."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        seconds, table_bytes, peak = fresh.submit(_peak, n, clock.now).result()
    cells = {"network": f"scale-free, n={n:,}, d=8", "all_pairs": duration(seconds)}
    cells |= {"table": f"{table_bytes / 1e9:.2f} GB", "process peak": f"{peak / 1e9:.2f} GB"}
    yield Result(cells | {"target": "1.5 GB"}, peak <= 1.5e9)


def duration(seconds: float) -> str:
    unit, size = ("s", 1) if seconds >= 1 else ("ms", 1e-3) if seconds >= 1e-3 else ("µs", 1e-6)
    return f"{float(f'{seconds / size:.3g}'):g} {unit}"


def _flaps(whole: Network, links: int) -> Iterator[tuple[float, float, float]]:
    """Yield the time of each link's cut, return and rebuild. Each update is made from the last."""
    table, rng = all_pairs(whole), random.Random(1)
    for _ in range(links):
        first = 2 * rng.randrange(len(whole.edges) // 2)
        cut = Network(whole.edges[:first] + whole.edges[first + 2 :], whole.nodes)
        times = []
        for network in cut, whole:
            start = clock.now()
            updated = table.updated(network)
            times.append(clock.now() - start)
            table = updated
        yield times[0], times[1], clock.once(partial(all_pairs, cut))


def _ask_routes(table: Table, asked: list[tuple[Node, Node, float]]) -> None:
    for src, dst, rate in asked:
        table.route(src, dst, rate)


def _ask_frontiers(table: Table, pairs: list[tuple[Node, Node]]) -> None:
    for src, dst in pairs:
        table.frontier(src, dst)


def _peak(n: int, now: Callable[[], float]) -> tuple[float, int, int]:
    network = networks.scale_free(n, 8)
    warm_up()
    start = now()
    table = all_pairs(network)
    seconds = now() - start
    table.updated(Network(network.edges[2:], network.nodes))
    # Not getrusage: its peak is inherited from the parent, whose peers take gigabytes.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return seconds, table.nbytes, int(status["VmHWM"].split()[0]) * 1024
