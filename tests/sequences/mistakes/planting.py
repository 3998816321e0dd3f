"""Putting wrong behaviour in the place of one of the controller's functions."""

import functools
import sys
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from typing import NamedTuple
from unittest import mock


class Mistake(NamedTuple):
    what: str
    real: Callable  # a function, a method or a class of the controller
    wrong: Callable  # it gets the real one, and then that one's arguments

    @property
    def places(self):
        """Each class or module that holds the real one, with its name there."""
        *outer, name = self.real.__qualname__.split(".")
        if outer:
            return [(functools.reduce(getattr, outer, sys.modules[self.real.__module__]), name)]
        modules = (x for key, x in list(sys.modules.items()) if key.startswith("controller."))
        return [(module, name) for module in modules if vars(module).get(name) is self.real]

    @contextmanager
    def planted(self):
        def wrong(*arguments, **keywords):
            return self.wrong(self.real, *arguments, **keywords)

        wrong.__name__ = self.real.__name__
        with ExitStack() as stack:
            for owner, name in self.places:
                stack.enter_context(mock.patch.object(owner, name, wrong))
            yield


def mistakes_in(found):
    """A decorator that adds to this list. The docstring of a wrong function says what it does."""

    def instead_of(real):
        return lambda wrong: found.append(Mistake(wrong.__doc__.rstrip("."), real, wrong))

    return instead_of


def faked(owner, **attributes):
    """A context in which these attributes, which must exist, have other values."""
    return mock.patch.multiple(owner, **attributes)


def nothing(*_, **__):
    return None
