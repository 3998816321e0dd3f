"""Time against n and against d, for each method."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

from benchmarks.table import clock, networks, peers
from benchmarks.table.targets import Result, duration
from topology import Network, all_pairs
from topology.paths.methods import Method

METHODS: tuple[Method, ...] = ("bitset", "maxmin", "algorithm2", "algorithm3")
PEER = "rustworkx"
_LONGEST = 0.8
"""A method that took more seconds than this sits out the larger sizes."""

Curves: TypeAlias = dict[str, dict[int, float]]


@dataclass(frozen=True)
class Sweep:
    title: str
    variable: str
    values: Sequence[int]
    network: Callable[[int], Network]


_N, _D = (64, 128, 256, 512, 1024), (1, 4, 16, 64, 256, 1024)
SWEEPS = [
    Sweep("scale-free, d=8", "n", (*_N, 2048, 4096), lambda n: networks.scale_free(n, 8)),
    Sweep("dense, d=8", "n", _N, lambda n: networks.dense(n, 8)),
    Sweep("band, d=8", "n", _N, lambda n: networks.band(n, 8)),
    Sweep("scale-free, n=512", "d", _D, partial(networks.scale_free, 512)),
    Sweep("dense, n=512", "d", _D, partial(networks.dense, 512)),
    Sweep("band, n=512", "d", _D, partial(networks.band, 512)),
]


def scaling(plot: Path | None = None, sweeps: list[Sweep] = SWEEPS) -> Iterator[Result]:
    """Each method as the nodes n and the distinct capacities d grow."""
    for method in METHODS:
        all_pairs(networks.grid(4, 2), method)
    measured = []
    for sweep in sweeps:
        curves: Curves = {name: {} for name in (*METHODS, PEER)}
        for value in sweep.values:
            network = sweep.network(value)
            table = all_pairs(network)
            for method in METHODS:
                if max(curves[method].values(), default=0) < _LONGEST:
                    fill = partial(all_pairs, network, method)
                    curves[method][value] = clock.median(fill, runs=7, seconds=0.2)
            curves[PEER][value] = peers.measure(PEER, table, check=False).seconds
            cells = {"network": f"{sweep.title}, {sweep.variable}={value}", "auto": table.method}
            cells |= {name: duration(c[value]) if value in c else "" for name, c in curves.items()}
            yield Result(cells, None)
        measured.append(curves)
    if plot:
        _draw(sweeps, measured, plot)


def _draw(sweeps: list[Sweep], measured: list[Curves], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6.6), layout="constrained")
    panels = figure.subplots(2, -(-len(sweeps) // 2), sharey=True, squeeze=False).ravel()
    for panel, sweep, curves in zip(panels, sweeps, measured, strict=False):
        for (name, curve), marker in zip(curves.items(), "osD^x", strict=True):
            look = {"color": "grey", "linestyle": "--"} if name == PEER else {}
            panel.loglog(list(curve), list(curve.values()), marker=marker, label=name, **look)
        panel.set_xticks(sweep.values, map(str, sweep.values))
        panel.set_xticks([], minor=True)
        label = {"n": "nodes n", "d": "distinct capacities d"}[sweep.variable]
        panel.set(title=sweep.title, xlabel=label, ylabel="seconds")
        panel.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=100)
