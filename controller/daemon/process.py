"""The process's own affairs: its signals, its limits, and the times in its log."""

import ctypes
import logging
import logging.handlers
import resource
import signal
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime

import eventlet
from eventlet import tpool

WORKER_THREADS = 8
_M_ARENA_MAX = -8


class _Timed(logging.Formatter):
    def formatTime(self, record: logging.LogRecord, datefmt: str | None = None) -> str:  # noqa: N802
        local = datetime.fromtimestamp(record.created).astimezone()
        return local.isoformat(timespec="milliseconds")


def log_with_times() -> None:
    """Unless the operator has chosen a format. Syslog adds the time by itself."""
    for handler in logging.getLogger().handlers:
        if handler.formatter is None and not isinstance(handler, logging.handlers.SysLogHandler):
            handler.setFormatter(_Timed("%(asctime)s %(levelname)s %(message)s"))


def raise_open_file_limit() -> None:
    """Each connection is an open file, and a shell or a service usually starts with only 1,024."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):  # the kernel does not grant an unlimited number
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def spare_address_space() -> None:
    """By default, idle threads reserve over 1 GB, which counts against `ulimit -v`: eventlet starts
    20 of them, and glibc gives each its own malloc arena. Call it before any has started."""
    tpool.set_num_threads(WORKER_THREADS)
    with suppress(AttributeError):  # it is not glibc
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def open_file_limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def on_hangup(work: Callable[[], None]) -> None:
    """Do the work on a green thread of its own, and not in the middle of another's."""
    signal.signal(signal.SIGHUP, lambda *_: eventlet.spawn_n(work))


def stop_cleanly_on(*signals: signal.Signals) -> None:
    """Interrupt the launcher, which then closes the applications. Left to itself, Python would
    interrupt whichever green thread was running, in the middle of its work."""
    launcher = eventlet.getcurrent()

    def stop(*_: object) -> None:
        for each in signals:
            signal.signal(each, signal.SIG_DFL)
        eventlet.spawn_n(launcher.throw, KeyboardInterrupt)

    for each in signals:
        signal.signal(each, stop)
