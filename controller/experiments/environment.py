"""An experiment's arrivals as a Gymnasium environment. No other module needs gymnasium."""

import os
from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np

from controller.experiments.description import ExperimentError
from controller.experiments.experiment import load
from controller.experiments.figures import Interval, figures
from controller.experiments.model import Model
from controller.experiments.play import Run, play
from controller.experiments.traffic import Arrival
from controller.routing.policy import builtin
from controller.routing.policy.policy import Policy
from controller.routing.policy.question import Demand
from controller.routing.policy.view import Network, Route
from topology.paths.kernels import Array

_MOST = 10.0  # at which utilisations and rates are clipped, since a space should have bounds


class RoutingEnv(gymnasium.Env[Array, np.int64]):
    """An episode is one offline run, and a step is one arrival. Faults are repaired by ``fit``.

    The action is the number of one of the ``k`` shortest routes that fit. Any other refuses the
    flow. The reward is 1 for a flow that is accepted, and otherwise 0.

    The observation holds each link's utilisation, in the order of ``links.csv``, with 1 for a link
    that is down. Then come the source and the destination, one-hot, and the rate as a share of the
    widest link. Each route adds three numbers: 1, its hops over the number of nodes, and its
    utilisation.
    """

    def __init__(
        self, source: str | os.PathLike[str] | None = None, k: int = 4, **keys: Any
    ) -> None:
        self.experiment = experiment = load(source, **keys)
        if not experiment.traffic.arrivals:
            raise ExperimentError("the environment needs arrivals in the experiment's [traffic]")
        if k < 1:
            raise ValueError(f"k is at least 1, not {k}")
        size = len(experiment.links.all) + 2 * experiment.links.node_count + 1 + 3 * k
        self.action_space = gymnasium.spaces.Discrete(k + 1)
        self.observation_space = gymnasium.spaces.Box(0, _MOST, (size,), np.float32)
        self._k, self._size = k, size
        self._steps: Iterator[Arrival | Interval] | None = None
        self._routes: list[Route] = []
        self._choices: dict[str, Route | None] = {}

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """With a seed, the traffic is that which the experiment has for it, at its first load."""
        super().reset(seed=seed)
        seed = int(self.np_random.integers(2**32)) if seed is None else seed
        self._model = Model(self.experiment, Policy("agent", self._choose))
        run = Run("agent", self.experiment.given.loads[0], seed)
        self._steps = play(self.experiment, run, self._model)
        self._intervals: list[Interval] = []
        return self._go_on()

    def step(self, action: np.int64) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._steps is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        if not self.action_space.contains(action):
            raise gymnasium.error.InvalidAction(f"{action!r} is no number from 0 to {self._k}")
        route = self._routes[action] if action < len(self._routes) else None
        self._choices = {self._arrival.id: route} if self._arrival else {}
        observation, info = self._go_on()
        return observation, float(route is not None), False, self._arrival is None, info

    def _choose(self, network: Network, demand: Demand) -> Route | None:
        return (
            self._choices.pop(demand.id)
            if demand.id in self._choices
            else builtin.fit(network, demand)
        )

    def _go_on(self) -> tuple[Array, dict[str, Any]]:
        """Play on to the next arrival, and look at the network as it finds it."""
        assert self._steps
        while isinstance(step := next(self._steps, None), Interval):
            self._intervals.append(step)
        self._arrival, self._routes = step, []
        links, info = self.experiment.links, dict[str, Any]()
        observation = np.zeros(self._size, np.float32)
        if step is None:
            counted = [x for x in self._intervals if x.period.end > self.experiment.given.warmup]
            info["summary"] = figures(counted, links.capacity)
        else:
            question = self._model.question(step)
            network, nodes = Network(question), links.node_count
            self._routes = network.routes(question.demand, self._k)
            on_links, ends, routes = np.split(observation, [len(links.all), -3 * self._k])
            on_links[:] = 1  # which a link that is down keeps
            for link in network.links:
                on_links[links.numbers[link.key]] = link.utilisation
            ends[[step.src, nodes + step.dst, -1]] = 1, 1, step.rate / links.capacity.max()
            for row, route in zip(routes.reshape(-1, 3), self._routes, strict=False):
                row[:] = 1, route.hops / nodes, route.utilisation
        mask = [number < len(self._routes) for number in range(self._k)]
        info["action_mask"] = np.array([*mask, True], np.int8)
        return observation.clip(0, _MOST), info
