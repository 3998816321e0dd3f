"""Running each policy at each load and seed, offline or in Mininet."""

import os
import pickle
import random
import subprocess
import sys
from collections.abc import Callable, Generator
from contextlib import closing
from importlib.util import find_spec
from typing import Any

import numpy as np

from controller.experiments.description import ExperimentError
from controller.experiments.experiment import Experiment, load
from controller.experiments.figures import Interval
from controller.experiments.model import Model
from controller.experiments.optimum import Optimum
from controller.experiments.play import play, runs
from controller.experiments.results import Results

MODELLED = (
    "Blocking and hops come from the controller's own code. Utilisation is computed from the "
    "rates. Loss, delay and completion time are modelled: no packet was sent."
)


class MininetError(RuntimeError):
    """The lab could not run the experiment. The message says why."""


def run(
    source: Experiment | str | os.PathLike[str] | None = None,
    /,
    *,
    mininet: bool = False,
    progress: Callable[[], object] = lambda: None,
    **keys: Any,
) -> Results:
    """Run an experiment, given as ``load`` takes it. ``progress`` is called after each interval.

    A policy that is given as a function runs in this process, with no time limit, and only offline.
    """
    experiment = source if isinstance(source, Experiment) else load(source, **keys)
    if keys and source is experiment:
        raise TypeError(f"give {', '.join(keys)} to load, and not with a loaded experiment")
    for name in experiment.policies:  # so that a mistake in the last shows before the first runs
        experiment.load_policy(name, 0).close()
    optimum = Optimum(experiment.links) if experiment.has_best else None
    with closing((_in_mininet if mininet else _offline)(experiment)) as reports:
        results = Results(experiment, next(reports))
        for each in runs(experiment):
            intervals: list[Interval] = []
            for period in experiment.periods:
                intervals.append(interval := next(reports))
                if optimum:
                    interval.best = optimum.utilisation(interval.sent.round(), period.down)
                interval.sent = np.empty(0)  # thousands of matrices would fill the memory
                progress()
            results.add(each, intervals)
    if not optimum and experiment.given.best is None:
        results.notes.append("The best utilisation is slow on a network this large: best = true.")
    return results


def _offline(experiment: Experiment) -> Generator[Any, None, None]:
    """Notes on how the figures come about, and then each run's intervals."""
    yield [MODELLED]
    for each in runs(experiment):
        if callable(experiment.policies[each.policy]):  # a file's own process is seeded likewise
            random.seed(each.seed)
            np.random.seed(each.seed)
        with closing(experiment.load_policy(each.policy, each.seed)) as policy:
            steps = play(experiment, each, Model(experiment, policy))
            yield from (step for step in steps if isinstance(step, Interval))


def _in_mininet(experiment: Experiment) -> Generator[Any, None, None]:
    """The same from ``mininet_scenarios.replay``. That needs root and namespaces of its own, so it
    is another process, and this one writes the results as the user."""
    for name, policy in experiment.policies.items():
        if callable(policy):
            raise ExperimentError(f"The controller loads policies from files: FILE.py:{name}.")
    if find_spec("mininet") is None:
        raise MininetError("Mininet is not installed: scripts/setup installs it.")
    command = [sys.executable, "-Pm", "mininet_scenarios.replay"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as lab:
        assert lab.stdin
        assert lab.stdout
        try:
            lab.stdin.write(pickle.dumps(experiment))
            lab.stdin.close()
            while not isinstance(report := pickle.load(lab.stdout), Exception):
                yield report
            raise report
        except (EOFError, BrokenPipeError):
            raise MininetError(f"The lab has ended, with status {lab.wait()}.") from None
        finally:
            lab.terminate()
