"""The best possible utilisation: the least that any routing leaves on the fullest link.

    minimise    u
    subject to  each node sends on all that it has or receives for each destination,
                and no link carries more than u times its capacity

Traffic may be split at will, so no choice of single paths does better. Only the demands change
from one matrix to the next, so HiGHS starts each solve from the last one's basis.
"""

import hashlib
import math

import highspy
import numpy as np

from controller.experiments.links import Links
from controller.routing.joint.programme import new_solver
from topology.paths.kernels import Array


class Optimum:
    def __init__(self, links: Links) -> None:
        nodes, count = links.node_count, len(links.capacity)
        self._unit = float(links.capacity.max())
        self._known: dict[tuple[bytes, frozenset[int]], float] = {}
        self._links, self._down, self._joined = links, frozenset[int](), links.joined()
        # Rows: a balance for each destination and node, then a limit for each link. Columns: the
        # demand that enters each balance, the traffic for each destination on each link, and u.
        towards, self._link = np.divmod(np.arange(nodes * count), count)
        balances, limits = np.arange(nodes * nodes), nodes * nodes + np.arange(count)
        self._solver = solver = new_solver()
        solver.changeObjectiveSense(highspy.ObjSense.kMinimize)
        lower = np.append(np.zeros(len(balances)), np.full(count, -math.inf))
        solver.addRows(
            len(lower), lower, np.zeros(len(lower)), 0, np.zeros(len(lower), int), [], []
        )
        self._add_columns([balances], [-1.0])
        ends = [towards * nodes + end[self._link] for end in (links.src, links.dst)]
        self._add_columns([*ends, limits[self._link]], [1.0, -1.0, 1.0])
        solver.addCol(1, 0, math.inf, count, limits, -links.capacity / self._unit)

    def _add_columns(self, rows: list[Array], entries: list[float]) -> None:
        """Column n has ``entries[i]`` in the row ``rows[i][n]``."""
        count, indexes = len(rows[0]), np.stack(rows, axis=1).ravel()
        zeros, unbounded = np.zeros(count), np.full(count, math.inf)
        starts, values = len(rows) * np.arange(count), np.tile(entries, count)
        self._solver.addCols(count, zeros, zeros, unbounded, len(indexes), starts, indexes, values)

    def utilisation(self, matrix: Array, down: frozenset[int] = frozenset()) -> float:
        """For bit/s by source and destination, without the links that are ``down``. Traffic that
        has no path is left out."""
        key = hashlib.sha256(matrix.tobytes()).digest(), down
        if key not in self._known:
            self._known[key] = self._solve(matrix, down)
        return self._known[key]

    def _solve(self, matrix: Array, down: frozenset[int]) -> float:
        solver, columns = self._solver, len(self._link)
        if down != self._down:
            upper = np.where(np.isin(self._link, list(down)), 0, math.inf)
            on_links = matrix.size + np.arange(columns)
            solver.changeColsBounds(columns, on_links, np.zeros(columns), upper)
            self._down, self._joined = down, self._links.joined(down)
        if not (matrix := matrix * self._joined).any():
            return 0.0
        unit = float(matrix.max())  # which keeps the solver's tolerances small beside the demands
        lower, upper = matrix.T / unit, matrix.T / unit
        np.fill_diagonal(lower, -math.inf)  # a destination takes in whatever reaches it
        solver.changeColsBounds(matrix.size, np.arange(matrix.size), lower.ravel(), upper.ravel())
        solver.run()
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return math.nan
        return solver.getObjectiveValue() * unit / self._unit
