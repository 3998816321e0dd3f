"""The linear programme in which a demand may be split over its options, or carried in part.

    maximise    the bandwidth carried, weighted by priority, less a little for each hop
    subject to  no link carries more than its room, and no demand more than its rate

There are too many paths to list. So it starts with a few, and adds those that a search over the
links' prices shows to be worth having (column generation: Ford and Fulkerson, 1958). HiGHS solves
each round from the last one's basis.
"""

import math
from collections.abc import Iterable, Sequence

import highspy
import numpy as np

from controller.routing.joint.demand import HOP, Option, TimeLeft
from controller.routing.joint.finder import has_room
from controller.routing.joint.packing import Packing
from topology.paths.kernels import Array

TIER, HEAVIEST = 100.0, 1e5
"""How many times a priority outweighs the next one, and the lowest at the most."""
TOLERANCE = 1e-6


def new_solver() -> highspy.Highs:
    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("threads", 1)
    solver.changeObjectiveSense(highspy.ObjSense.kMaximize)
    return solver


def run(solver: highspy.Highs, time_left: TimeLeft, *, is_integer: bool) -> bool:
    """Return whether it has found the optimum."""
    if (seconds := time_left()) <= 0:
        return False
    # HiGHS times an integer solve from its own start, and a linear one from the solver's first.
    solver.setOptionValue("time_limit", seconds + (0 if is_integer else solver.getRunTime()))
    solver.run()
    return solver.getModelStatus() == highspy.HighsModelStatus.kOptimal


class Programme:
    """A column is the bandwidth that one demand sends on one option. In those terms the matrix
    holds little but ones, however far apart the rates are."""

    def __init__(self, packing: Packing, time_left: TimeLeft) -> None:
        self._finder = packing.finder
        self._demands = demands = packing.demands
        self._residual = residual = packing.residual
        self._time_left = time_left
        self.values = np.array([demand.value for demand in demands], float)
        self._rates = np.array([demand.spec.rate for demand in demands], float)
        self._unit = math.sqrt(self.values.min() * self.values.max())
        self._tiers = np.array([packing.tier(number) for number in range(len(demands))])
        self._lowest = lowest = int(self._tiers.max())
        self.weights = min(TIER, HEAVIEST ** (1 / max(lowest, 1))) ** (lowest - self._tiers)
        self._hop = HOP
        self.options: list[Option] = []  # by column
        self._columns: list[list[int]] = [[] for _ in demands]
        self._owners: list[int] = []
        self._rows: dict[int, int] = {}  # a demand with one column needs none: a bound will do
        self._is_open = np.ones(len(demands), bool)
        self.prices = np.zeros(len(residual))
        self._shares = np.zeros(0)  # of its demand, by column
        self.objective = 0.0
        self._surplus = np.zeros(len(demands))  # the most that a column gains for each bit/s
        self._floor_prices = np.zeros(lowest + 1)
        self._solver = solver = new_solver()
        solver.setOptionValue("presolve", "off")
        # After the links, a row for what each priority but the lowest carries.
        upper = np.append(residual / self._unit, np.full(lowest, math.inf))
        empty = np.zeros(len(upper), np.int32)
        solver.addRows(len(upper), np.full(len(upper), -math.inf), upper, 0, empty, [], [])

    def add(self, options: Iterable[tuple[int, Option]]) -> int:
        """Give demands these columns. Return how many were new."""
        starts, rows, entries, first = [], list[int](), list[float](), len(self.options)
        lone: list[int] = []  # the first columns of demands that now get a row
        for number, option in options:
            columns = self._columns[number]
            if any(self.options[each].placement == option.placement for each in columns):
                continue
            if len(columns) == 1:
                self._rows[number] = self._solver.getNumRow() + len(lone)
                lone.append(columns[0])
            starts.append(len(rows))
            value = self._demands[number].value
            rows += option.needs
            entries += [need / value for need in option.needs.values()]
            if columns:
                rows.append(self._rows[number])
                entries.append(1.0)
            if self._lowest and self._tiers[number] < self._lowest:
                rows.append(len(self._residual) + self._tiers[number])
                entries.append(1.0)
            columns.append(len(self.options))
            self.options.append(option)
            self._owners.append(number)
        if size := len(lone):
            bounds = np.full(size, -math.inf), self._amounts(lone)
            self._solver.addRows(size, *bounds, size, np.arange(size), lone, np.ones(size))
        if new := range(first, len(self.options)):
            gains, lower, upper = self._gains(new), np.zeros(len(new)), self._amounts(new)
            self._solver.addCols(len(new), gains, lower, upper, len(rows), starts, rows, entries)
        return len(new)

    def _amounts(self, columns: Sequence[int]) -> Array:
        return np.asarray(self.values[[self._owners[each] for each in columns]] / self._unit)

    def _gains(self, columns: Sequence[int]) -> Array:
        lengths = np.array([self.options[each].length for each in columns])
        weights = self.weights[[self._owners[each] for each in columns]]
        return np.asarray(weights - self._hop * lengths)

    def solve(self, residual: Array, rounds: int) -> bool:
        """Solve it, adding options that fit in ``residual``. Return False if time ran out."""
        for rounds_left in reversed(range(rounds)):
            if not self._run():
                return False
            worth = self.weights + self._floor_prices[self._tiers] - self._surplus - TOLERANCE
            limits = worth * self._is_open * self.values / self._rates
            found = self._finder.cheaper(limits, residual, self.prices, self._hop)
            if not rounds_left or not self.add(x for x in found if self._time_left() > 0):
                break
        return True

    def _run(self) -> bool:
        if not self.options:
            return True
        if not run(self._solver, self._time_left, is_integer=False):
            return False
        solution, links = self._solver.getSolution(), len(self._residual)
        duals, owners = np.array(solution.row_dual), np.array(self._owners)
        self.prices = np.maximum(duals[:links], 0)
        self._floor_prices[:-1] = np.maximum(-duals[links : links + self._lowest], 0)
        self._shares = np.array(solution.col_value) * self._unit / self.values[owners]
        self.objective = self._solver.getObjectiveValue() * self._unit
        self._surplus[:] = 0
        np.maximum.at(self._surplus, owners, np.array(solution.col_dual) * (self._shares > 0.5))
        self._surplus[list(self._rows)] += duals[list(self._rows.values())]
        return True

    @property
    def carried(self) -> float:
        return float(self.values[self._owners[: len(self._shares)]] @ self._shares)

    def options_of(self, number: int) -> list[Option]:
        return [self.options[column] for column in self._columns[number]]

    def used_by(self, number: int) -> list[tuple[float, Option]]:
        """The options that carry some of a demand, each with its share, the largest first."""
        shares = self._shares
        used = [x for x in self._columns[number] if x < len(shares) and shares[x] > TOLERANCE]
        return [(shares[x], self.options[x]) for x in sorted(used, key=lambda x: -shares[x])]

    def fix(self, chosen: Sequence[tuple[int, Option | None]]) -> None:
        """Each of these demands goes whole on this option, or nowhere."""
        self.add((number, option) for number, option in chosen if option)
        columns, is_chosen = [], []
        for number, option in chosen:
            self._is_open[number] = False
            for column in self._columns[number]:
                columns.append(column)
                is_chosen.append(self.options[column] == option)
        amounts = self._amounts(columns) * is_chosen
        self._set_bounds(columns, amounts, amounts)

    def bar_parts_without_room(self, residual: Array) -> bool:
        """Close the columns that carry a part of a demand and could not carry all of it. Return
        whether there were any."""
        parts = np.flatnonzero((self._shares > TOLERANCE) & (self._shares < 1 - TOLERANCE))
        barred = [x for x in parts.tolist() if not has_room(self.options[x], residual)]
        self._set_bounds(barred, np.zeros(len(barred)), np.zeros(len(barred)))
        return bool(barred)

    def reopen(self) -> None:
        """Open every demand and column again."""
        everything = range(len(self.options))
        self._is_open[:] = True
        self._set_bounds(everything, np.zeros(len(everything)), self._amounts(everything))

    def _set_bounds(self, columns: Sequence[int], lower: Array, upper: Array) -> None:
        order = np.argsort(columns)
        sorted_columns = np.array(columns, np.int32)[order]
        self._solver.changeColsBounds(len(columns), sorted_columns, lower[order], upper[order])

    def bound(self, floors: Sequence[int], rounds: int) -> tuple[float, Array]:
        """The most bit/s that can be carried if each priority above the lowest gets its floor, and
        the prices that prove it. This opens every demand again.

        The proof holds at any prices, so it does not rest on the solver: a placement pays at most
        the price of all the room, and each demand gains at most its value less its least cost.
        """
        self.reopen()
        for tier, floor in enumerate(floors[:-1]):
            self._solver.changeRowBounds(len(self._residual) + tier, floor / self._unit, math.inf)
        weights, self.weights = self.weights, np.ones(len(self.values))
        for self._hop in (HOP, 0.0):  # ties make it slow to solve, so hops go last
            self._update_gains()
            self.solve(self._residual, rounds)
        self.weights, self._hop = weights, HOP
        self._update_gains()
        worth = self.values * (1 + self._floor_prices[self._tiers])
        gains = np.maximum(worth - self._finder.least_costs(self._residual, self.prices), 0)
        bound = self.prices @ self._residual + gains.sum() - self._floor_prices @ floors
        return float(bound), self.prices

    def _update_gains(self) -> None:
        everything = range(len(self.options))
        self._solver.changeColsCost(len(everything), list(everything), self._gains(everything))
