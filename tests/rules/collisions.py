"""Labels that collide all the time."""

from contextlib import contextmanager
from unittest import mock

from controller.rules import tunnels


def _forget_labels():
    for each in vars(tunnels).values():
        getattr(each, "cache_clear", int)()


@contextmanager
def colliding_labels():
    """Every path's first choice is the same."""
    real = tunnels._hash
    _forget_labels()
    try:
        with mock.patch.object(tunnels, "_hash", lambda x, n: real(x, n) if n else bytes(4)):
            yield
    finally:
        _forget_labels()
