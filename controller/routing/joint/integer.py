"""Integer programmes, for where demands are so large that rounding them one by one loses much.

Their effort is limited in nodes of branch and bound, since a limit on time would vary the result.
"""

import itertools
from collections.abc import Container, Sequence

import highspy
import numpy as np

from controller.routing.joint.demand import Option, TimeLeft
from controller.routing.joint.packing import Packing
from controller.routing.joint.programme import Programme, new_solver, run
from topology.paths.kernels import Array

LARGEST, MAX_COLUMNS = 250, 6000
NODES_FOR_ALL = 500

Columns = Sequence[tuple[int, Option]]


def choose_largest(programme: Programme, packing: Packing, time_left: TimeLeft) -> list[int]:
    """Decide on the largest demands together, while the smaller may still be split. Put those that
    are carried into the empty packing, and return all that were decided."""
    if len(programme.options) > MAX_COLUMNS or time_left() <= 0:
        return []
    numbers = [x for x in range(len(packing.demands)) if programme.options_of(x)]
    largest = sorted(numbers, key=lambda number: -packing.demands[number].value)[:LARGEST]
    columns = [(number, option) for number in numbers for option in programme.options_of(number)]
    solver = _programme(packing.residual, columns, whole=set(largest))
    solver.setOptionValue("mip_max_nodes", 1)
    solver.setOptionValue("mip_rel_gap", 0.005)
    solver.setOptionValue("mip_allow_restart", False)
    goal = (programme.values * programme.weights)[[number for number, _ in columns]]
    if (taken := _maximise(solver, goal, time_left)) is None:
        return []
    for number, option in itertools.compress(columns, taken):
        if number in largest:
            packing.put(number, option)
    return largest


def choose_among_all(start: Packing, columns: Columns, time_left: TimeLeft) -> Packing:
    """Carry the most of each priority in turn, and then on the shortest paths."""
    solver = _programme(start.residual, columns, whole=range(len(start.demands)))
    solver.setOptionValue("mip_max_nodes", NODES_FOR_ALL)
    solver.setOptionValue("mip_rel_gap", 0.0)
    solver.setOptionValue("mip_feasibility_tolerance", 1e-9)
    values = np.array([start.demands[number].value for number, _ in columns], float)
    tiers = np.array([start.tier(number) for number, _ in columns])
    goals = [values * (tiers == tier) for tier in sorted(set(tiers))]
    goals.append(-values * [option.length for _, option in columns])
    best = start
    for goal in filter(np.any, goals):
        if (taken := _maximise(solver, goal, time_left)) is None:
            break
        packing = Packing(start.finder, start.residual)
        for number, option in itertools.compress(columns, taken):
            packing.put(number, option)
        best = max(best, packing, key=lambda each: each.score)
        gains = _scaled(goal)
        reached = gains @ [best.chosen[number] == option for number, option in columns]
        solver.addRow(reached - 1e-6, np.inf, len(columns), np.arange(len(columns)), gains)
    return best


def _scaled(goal: Array) -> Array:
    return np.asarray(goal / np.abs(goal).max() * 1e4)


def _maximise(solver: highspy.Highs, goal: Array, time_left: TimeLeft) -> Array | None:
    """Which columns are taken, in the best solution found."""
    solver.changeColsCost(len(goal), np.arange(len(goal)), _scaled(goal))
    run(solver, time_left, is_integer=True)
    solution = solver.getSolution()
    return np.array(solution.col_value) > 0.5 if solution.value_valid else None


def _programme(residual: Array, columns: Columns, whole: Container[int]) -> highspy.Highs:
    """A column is 1 if its demand has its option. Each link and each demand has a row, up to 1."""
    solver, rows = new_solver(), dict[tuple[str, int], int]()
    for column, (number, option) in enumerate(columns):
        entries = {("link", link): need / residual[link] for link, need in option.needs.items()}
        entries["demand", number] = 1.0
        for key in entries:
            if key not in rows:
                rows[key] = len(rows)
                solver.addRow(-np.inf, 1, 0, [], [])
        solver.addCol(0, 0, 1, len(entries), [rows[x] for x in entries], list(entries.values()))
        if number in whole:
            solver.changeColIntegrality(column, highspy.HighsVarType.kInteger)
    return solver
