"""The controller's one clock, and how far the system's has been set away from it."""

import time

_EPOCH = time.time() - time.monotonic()
_QUICK = 0.002


def now() -> float:
    """Unix time as of the start, then advancing steadily even if the system clock is set."""
    return _EPOCH + time.monotonic()


def system_offset() -> float:
    """What the system clock shows, less ``now``. A reading that was interrupted is taken again."""
    while True:
        before, system = now(), time.time()
        if now() - before < _QUICK:
            return system - before
