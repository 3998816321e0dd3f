"""An experiment, with its files read and its names looked up."""

import itertools
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

import topology
from controller.experiments import description
from controller.experiments.description import DemandsFile, ExperimentError, Fault
from controller.experiments.links import Links
from controller.model.problems import Problem
from controller.planning.offline import OfflineNetwork
from controller.routing.policy.policy import Function, Policy
from controller.runtime.policy_process import load_policy
from topology.examples import EXAMPLES
from topology.paths.kernels import Array

T = TypeVar("T")

SECONDS_PER_MATRIX = 5.0
MOST_INTERVALS = 100_000
MOST_ARRIVALS = 10**7
MOST_DEMANDS = 5 * 10**7
LARGE = 30_000
"""Nodes times links. Beyond it, each best utilisation takes seconds, so it must be asked for."""


class Period(NamedTuple):
    """A span of time with one matrix and one topology. Each gives one row of the time series."""

    start: float
    end: float
    matrix: int
    down: frozenset[int]  # the numbers of the links


class Experiment:
    def __init__(self, keys: Mapping[str, Any], folder: Path) -> None:
        """``keys`` are those of the TOML file, whose paths start from ``folder``."""
        self.given = given = description.check(keys)
        self.traffic = traffic = given.traffic
        self.inputs: list[Path] = []
        self.net = self._read(topology.load, given.network, folder)
        if not self.net.edges:
            raise ExperimentError(f"{given.network.file} has no links")
        network = OfflineNetwork(self.net)
        self.links = links = Links(network)
        self.policies = _named_policies(given.policies, folder)
        is_small = links.node_count * len(links.all) <= LARGE
        self.has_best = is_small if given.best is None else given.best
        self.matrices: Array | None = None
        if traffic.demands:
            self.matrices = self._read(topology.load_matrices, traffic.demands, folder, self.net)
        try:
            named = [links.nodes[network.find(name)] for name in traffic.nodes or ()]
            outages = [self._outage(network, fault) for fault in given.faults]
        except Problem as problem:
            raise ExperimentError(problem.detail) from None
        self.senders = sorted(set(named)) or list(range(links.node_count))
        count = traffic.matrices if self.matrices is None else len(self.matrices)
        self.duration = given.duration or count * SECONDS_PER_MATRIX
        self._check_size(count)
        self.periods = self._divide(count, outages)

    def load_policy(self, name: str, seed: int) -> Policy:
        """Afresh, so that no run sees what the policy has kept from another. Close it after."""
        try:
            return load_policy(self.policies[name], seed=seed)
        except ValueError as error:
            raise ExperimentError(str(error)) from None

    def _read(self, load: Callable[..., T], source: DemandsFile, folder: Path, *more: Any) -> T:
        path = folder / os.path.expanduser(source.file)  # noqa: PTH111 (Path's may raise)
        if not os.path.lexists(path):
            examples = EXAMPLES | {each.stem: each for each in EXAMPLES.values()}
            path = examples.get(source.file, path)
        self.inputs.append(path)
        try:
            return load(path, *more, **source.options)
        except ValueError as error:
            key = "demands" if more else "network"
            advice = f'. Options go in a table: {key} = {{ file = "...", unit = "M" }}'
            raise ExperimentError(f"{error}{advice if ' --' in str(error) else ''}") from None

    def _outage(self, network: OfflineNetwork, fault: Fault) -> tuple[float, float, list[int]]:
        if fault.switch is not None:
            dpid = network.find(fault.switch)
            links = [*network.out[dpid], *network.into[dpid]]
        else:
            links = network.links_named(fault.link or "")
        return fault.at, fault.until or math.inf, self.links.of(tuple(links))

    def _check_size(self, matrices: int) -> None:
        traffic = self.traffic
        arrivals = (traffic.arrivals or 0) * self.duration * max(self.given.loads)
        for what, count, most in (
            ("arrivals", arrivals, MOST_ARRIVALS),
            ("matrices", matrices, MOST_INTERVALS),
            ("intervals", self.duration / (self.given.interval or math.inf), MOST_INTERVALS),
            ("entries of matrices", matrices * self.links.node_count**2, MOST_DEMANDS),
        ):
            if count > most:
                raise ExperimentError(f"a run may have {most:,} {what}, and this has {count:,.0f}")
        if traffic.model and not (traffic.total or traffic.arrivals or self.has_best):
            raise ExperimentError('traffic: give the total of each matrix, such as total = "10G"')

    def _divide(self, matrices: int, outages: list[tuple[float, float, list[int]]]) -> list[Period]:
        duration, each = self.duration, self.duration / matrices
        usual = max(duration / 100, 1) if self.traffic.arrivals and matrices < 100 else each
        grid = np.arange(0, duration, self.given.interval or usual)
        marks = [*grid, *each * np.arange(matrices), *(x for span in outages for x in span[:2])]
        moments = sorted(
            {round(float(min(x, duration)), 9) for x in (*marks, self.given.warmup, math.inf)}
        )
        periods = []
        for start, end in itertools.pairwise(moments):
            middle = (start + end) / 2
            down = (link for at, until, links in outages if at < middle < until for link in links)
            periods.append(Period(start, end, int(middle / each), frozenset(down)))
        return periods


def _named_policies(given: list[Any], folder: Path) -> dict[str, str | Function]:
    named: dict[str, str | Function] = {}
    for policy in given:
        if isinstance(policy, str):
            named[policy] = str(folder / os.path.expanduser(policy)) if ":" in policy else policy  # noqa: PTH111
        elif callable(policy):
            name = getattr(policy, "__name__", type(policy).__name__)
            named[f"{name} {len(named) + 1}" if name in (*named, *given) else name] = policy
        else:
            raise ExperimentError(f'policies: write {policy!r:.40} as text, like "mine.py:choose"')
    return named


def load(source: str | os.PathLike[str] | None = None, /, **keys: Any) -> Experiment:
    """Read an experiment's TOML file. Keywords replace its top-level keys, or stand in for it."""
    if source is None:
        return Experiment(keys, Path.cwd())
    try:
        experiment = Experiment(
            description.read(Path(source)) | keys, Path(source).absolute().parent
        )
    except ExperimentError as error:
        raise ExperimentError(f"{os.fspath(source)}: {error}") from None
    experiment.inputs.append(Path(source))
    return experiment
