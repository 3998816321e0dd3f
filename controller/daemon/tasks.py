"""Background tasks. None can die unnoticed: it runs again, or the process ends."""

import logging
import os
import traceback
from collections.abc import Callable

import eventlet
from eventlet.patcher import original
from greenlet import GreenletExit

LOG = logging.getLogger("fitroute")
RETRY = 1.0
"""Seconds before a task that raised runs again."""
EXIT_STATUS = 70


def repeat(
    work: Callable[[], object], pause: float = 0, until: Callable[[], bool] = lambda: False
) -> None:
    """Run ``work`` again and again on a green thread, also after it has raised."""

    def loop() -> None:
        while not until():
            try:
                work()
            except Exception:
                LOG.exception("A background task failed, and will run again")
                eventlet.sleep(RETRY)
            eventlet.sleep(pause)

    eventlet.spawn_n(_or_exit, loop)


def start_os_thread(work: Callable[[], None]) -> None:
    """For work that must go on while the event loop is busy. If it raises, the process ends."""
    original("threading").Thread(target=_or_exit, args=[work], daemon=True).start()


def _or_exit(work: Callable[[], None]) -> None:
    try:
        work()
    except GreenletExit:  # the process is ending already
        raise
    except BaseException:
        try:  # The log's lock is a green one, which another OS thread must not take.
            message = f"{traceback.format_exc()}fitroute stops, since one of its tasks has died.\n"
            os.write(2, message.encode(errors="replace"))
        finally:
            os._exit(EXIT_STATUS)
