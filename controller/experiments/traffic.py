"""The traffic of one run. It depends on the seed alone, so every policy is offered the same."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.experiments.description import ExperimentError
from controller.experiments.experiment import Experiment
from controller.experiments.optimum import Optimum
from topology.paths.kernels import Array

HALF_FULL = 0.5
"""Without a total, a model's first matrix is scaled until this is its best utilisation."""
_WEIGHTS, _ARRIVALS, _ORDER = range(3)  # each has a stream of random numbers of its own
_BATCH = 4096


class Arrival(NamedTuple):
    """A flow that is offered: for ``holding`` seconds, or until ``size`` bytes are through."""

    id: str
    src: int  # the node's number
    dst: int
    rate: int
    at: float = 0
    holding: float | None = None
    size: int | None = None


def matrices(experiment: Experiment, seed: int) -> Array:
    """Bit/s by matrix, source and destination.

    In the gravity model a pair's demand is in proportion to the product of its nodes' weights.
    Each matrix draws those anew, from an exponential distribution.
    """
    if experiment.matrices is not None:
        return experiment.matrices
    traffic, links = experiment.traffic, experiment.links
    sends = np.isin(range(links.node_count), experiment.senders)
    is_pair = links.joined() & np.outer(sends, sends)
    np.fill_diagonal(is_pair, False)
    if not is_pair.any():
        raise ExperimentError("traffic: no path joins any two of the nodes")
    weights = np.ones((traffic.matrices, links.node_count))
    if traffic.model == "gravity":
        weights = np.random.default_rng([seed, _WEIGHTS]).exponential(weights)
    shares: Array = weights[:, :, None] * weights[:, None, :] * is_pair
    shares /= shares.sum(axis=(1, 2), keepdims=True)
    if traffic.arrivals:
        return shares
    return shares * (traffic.total or HALF_FULL / Optimum(links).utilisation(shares[0]))


def demands(matrix: Array, seed: int) -> list[Arrival]:
    """A flow for each pair. The seed gives their order, on which a load-aware policy depends."""
    order = np.random.default_rng([seed, _ORDER]).permutation(matrix.size)
    rates = matrix.ravel()[order].round()
    pairs, nodes = zip(order.tolist(), rates.tolist(), strict=True), len(matrix)
    return [Arrival(f"{seed}-{x}", x // nodes, x % nodes, int(rate)) for x, rate in pairs if rate]


def arrivals(experiment: Experiment, seed: int, load: float) -> Iterator[Arrival]:
    """A Poisson process. Each arrival draws its pair in proportion to the matrix of its moment."""
    traffic, random = experiment.traffic, np.random.default_rng([seed, _ARRIVALS])
    assert traffic.arrivals
    assert traffic.rate
    in_turn, ids = matrices(experiment, seed), (f"{seed}-{n}" for n in itertools.count(1))
    each = experiment.duration / len(in_turn)
    for number, matrix in enumerate(in_turn):
        count = random.poisson(traffic.arrivals * load * each) if matrix.any() else 0
        times = each * (number + np.sort(random.random(count)))
        for first in range(0, count, _BATCH):
            size = len(at := times[first : first + _BATCH])
            pairs = random.choice(matrix.size, size, p=matrix.ravel() / matrix.sum())
            columns = [*np.divmod(pairs, len(matrix)), random.choice(traffic.rate, size), at]
            unset = np.full(size, None)
            columns.append(random.exponential(traffic.holding, size) if traffic.holding else unset)
            columns.append(random.choice(traffic.size, size) if traffic.size else unset)
            for fields in zip(*(column.tolist() for column in columns), strict=True):
                yield Arrival(next(ids), *fields)
