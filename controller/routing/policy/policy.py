"""A policy: a named function, and what comes of calling it."""

import traceback
from collections.abc import Callable
from pathlib import PurePath

from controller.model.budget import OverBudget
from controller.model.elements import Path
from controller.routing.policy import builtin
from controller.routing.policy.question import Demand, PolicyError, Question
from controller.routing.policy.view import Network, path_of

Function = Callable[[Network, Demand], object]
LONGEST_MESSAGE = 200


class Policy:
    """This kind runs in the caller's own thread, so it must be trusted to return."""

    may_hang = False
    """If so, it is never asked on the event loop, and no repair waits for it."""

    def __init__(self, name: str, function: Function) -> None:
        self.name = name
        self._function = function

    def ask(self, question: Question) -> Path | None:
        """Its path, or None if it refuses. Raises PolicyError for any other answer."""
        try:
            answer = self._function(Network(question), question.demand)
            if answer is None:
                return None
            question.check(path := path_of(question, answer))
        except (OverBudget, PolicyError):
            raise
        except (Exception, SystemExit) as error:
            raise PolicyError(f"raised {describe(error)}") from None
        return path

    def close(self) -> None:
        """Release what it holds."""


def describe(error: BaseException) -> str:
    """With the line of the policy's own file, which is that of the second frame."""
    what = traceback.format_exception_only(error)[-1].strip()[:LONGEST_MESSAGE]
    frames = traceback.extract_tb(error.__traceback__)[1:]
    if not (own := [x for x in frames if x.filename == frames[0].filename]):
        return what
    return f"{what} ({PurePath(own[-1].filename).name}, line {own[-1].lineno})"


FIT = Policy("fit", builtin.fit)
BUILT_IN = {
    policy.name: policy
    for policy in (
        FIT,
        Policy("hops", builtin.hops),
        Policy("ospf", builtin.ospf),
        Policy("ecmp", builtin.ecmp),
        Policy("widest", builtin.widest),
        Policy("least-loaded", builtin.least_loaded),
    )
}
