"""Comparing routing policies, offline or in Mininet. docs/guides/experiments.md is the manual."""

from controller.experiments.description import ExperimentError
from controller.experiments.experiment import Experiment, load
from controller.experiments.plans import plan
from controller.experiments.results import Results
from controller.experiments.runner import MininetError, run

__all__ = ["Experiment", "ExperimentError", "MininetError", "Results", "load", "plan", "run"]
