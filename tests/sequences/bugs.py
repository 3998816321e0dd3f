"""Exceptions injected into the controller's logic, as a bug in it would raise them."""

import logging
import sys
from contextlib import ExitStack, contextmanager
from unittest import mock

from controller.engine import rule_stage
from controller.engine.held_back import HeldBack
from controller.engine.narrator import Narrator
from controller.flows.lifecycle import Lifecycle
from controller.flows.undecided import Undecided
from controller.routing.router import Router
from controller.rules.pipeline import Pipeline
from controller.rules.sync import Sync
from controller.rules.trees import Approaches

PLACES = [
    (Router, "find"),
    (Router, "resolve"),
    (Router, "fits"),
    (Lifecycle, "suspend"),
    (Lifecycle, "move"),
    (Undecided, "end"),
    (HeldBack, "without_room"),
    (Pipeline, "update"),
    (Approaches, "rechoose"),
    (Sync, "want_together"),
    (rule_stage, "flow_rules"),
    (Narrator, "tell"),
]


class Injected(Exception):
    pass


class Bugs:
    def __init__(self, seen):
        self._seen = seen
        self._planted = {}  # by name: the calls left before it raises

    def plant(self, rng):
        self._planted = {name: rng.choice([0, 0, 1, 2, 5]) for _, name in rng.sample(PLACES, 4)}

    @property
    def are_planted(self):
        return bool(self._planted)

    def clear(self):
        self._planted = {}

    @contextmanager
    def possible(self):
        """The controller logs what a step raises and goes on. Here only ours get away with it."""
        with ExitStack() as stack:
            for owner, name in PLACES:
                failing = self._failing(getattr(owner, name), name)
                stack.enter_context(mock.patch.object(owner, name, failing))
            (log := logging.getLogger("fitroute")).addFilter(self._logged)
            stack.callback(log.removeFilter, self._logged)
            yield

    @contextmanager
    def survived(self):
        """As a background task survives them."""
        try:
            yield
        except Injected:
            self._seen["a task raised"] += 1

    def _logged(self, record):
        """As a filter, it lets nothing through."""
        if record.exc_info:
            if not isinstance(error := sys.exception(), Injected):
                raise error
            self._seen["a step raised"] += 1
        return False

    def _failing(self, function, name):
        def call(*args, **keywords):
            if name in self._planted:
                self._planted[name] -= 1
                if self._planted[name] < 0:
                    del self._planted[name]
                    raise Injected(name)
            return function(*args, **keywords)

        return call
