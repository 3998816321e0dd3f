"""``fitroute plan``, from Python."""

from collections.abc import Sequence
from contextlib import closing

import topology
from controller.experiments.description import ExperimentError
from controller.model.problems import Problem
from controller.planning.offline import OfflineNetwork
from controller.planning.plan import Planner
from controller.planning.report import Report, Reporter
from controller.routing.policy.policy import Function
from controller.runtime.policy_process import load_policy


def plan(
    network: topology.Network, demands: Sequence[topology.Demand], policy: str | Function = "fit"
) -> Report:
    """Offer the demands in their order, and return what ``fitroute plan --json`` prints."""
    try:
        planner = Planner(OfflineNetwork(network), demands)
        loaded = load_policy(policy)
    except (Problem, ValueError) as error:
        raise ExperimentError(str(error)) from None
    with closing(loaded):
        return Reporter(planner.network).report(planner.place(loaded), 1)
