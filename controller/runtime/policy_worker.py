"""The process in which a user's policy runs. ``policy_process.py`` starts it, and asks it."""

import importlib.util
import os
import pickle
import random
import signal
import socket
import sys
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from controller.model import elements
from controller.model import network as model
from controller.model.ledger import Ledger
from controller.routing.policy.layout import Layout
from controller.routing.policy.policy import Function, Policy, describe
from controller.routing.policy.question import Demand, Loads, PolicyError, Question
from controller.routing.router import Router
from controller.routing.spec import PathSpec

LONGEST_LOADING = 120.0
GRACE = 5.0
"""Seconds after the timeout at which the process ends itself, in case nobody is left to kill it."""


def main(descriptor: int) -> None:
    os.dup2(2, 1)  # what the policy prints must not get into a command's JSON or CSV
    sys.stdout = sys.stderr
    connection = socket.socket(fileno=descriptor)
    connection.setblocking(True)
    questions = connection.makefile("rb")
    file, name, timeout, seed = pickle.load(questions)
    random.seed(seed)
    np.random.seed(None if seed is None else seed % 2**32)
    signal.setitimer(signal.ITIMER_REAL, LONGEST_LOADING + GRACE)
    try:
        policy = Policy(name, _load(Path(file), name))
    except (Exception, SystemExit) as error:
        connection.sendall(pickle.dumps(_cause(error, file)))
        return
    answer: object = None
    while True:
        signal.setitimer(signal.ITIMER_REAL, 0)
        try:
            connection.sendall(pickle.dumps(answer))
            wiring, demand, spec, columns = pickle.load(questions)
        except (OSError, EOFError):
            return
        signal.setitimer(signal.ITIMER_REAL, timeout + GRACE)
        if wiring:
            layout = Layout(Router(_network(*wiring), Ledger()))
        answer = _answer(policy, layout, demand, spec, columns)


def _load(file: Path, name: str) -> Function:
    """As Python runs a script, so that it can import the files beside it."""
    sys.path.insert(0, str(file.parent))
    import networkx  # noqa: F401 (so that no answer has to wait for it)

    spec = importlib.util.spec_from_file_location("fitroute_policy", file)
    assert spec
    assert spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    function: Function | None = getattr(module, name, None)
    if not callable(function):
        raise PolicyError(f"{file.name} has no function {name}")
    return function


def _cause(error: BaseException, file: str) -> str:
    if isinstance(error, PolicyError):
        return str(error)
    lines = [x.lineno for x in traceback.extract_tb(error.__traceback__) if x.filename == file]
    lines = lines or ([error.lineno] if isinstance(error, SyntaxError) else [])
    return describe(error.with_traceback(None)) + (f" (line {lines[-1]})" if lines else "")


def _network(
    switches: list[elements.Switch],
    capacities: dict[elements.Link, int],
    costs: dict[elements.Port, float],
) -> model.Network:
    network = model.Network()
    for switch in switches:
        network.put_switch(switch)
    for link, capacity in capacities.items():
        network.put_link(link, capacity, now=0)
    network.set_costs(costs)
    return network


def _answer(
    policy: Policy, layout: Layout, demand: Demand, spec: PathSpec, columns: list[list[Any]]
) -> object:
    free, unreserved, measured, latencies = (
        dict(zip(layout.links, column, strict=True)) for column in columns
    )
    for link, latency in latencies.items():
        if latency is not None:
            layout.network.set_latency(link, latency)
    # Only links between switches are known here. A two-way demand also asks about their reverses.
    spec = spec._replace(src=elements.End(spec.src.dpid), dst=elements.End(spec.dst.dpid))
    loads = Loads(lambda link: free.get(link, 0), unreserved.__getitem__, measured.get)
    try:
        return policy.ask(Question(layout, demand, spec, loads))
    except PolicyError as error:
        return str(error)
