"""Spreading work over the cores, on threads of the operating system.

eventlet patches ``threading`` and ``_thread`` to make green threads, which share one core and run
only when their creator yields. So the threads and locks here come from a fresh, unpatched copy of
the built-in ``_thread``. numba's own threading layers are no alternative: they are not all safe
to enter from several threads, or after a fork.
"""

import os
from _queue import SimpleQueue
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from importlib.machinery import BuiltinImporter
from importlib.util import module_from_spec
from typing import Any, TypeVar

_Job = TypeVar("_Job")

_WORTH_A_THREAD = 300_000
"""Steps of about a nanosecond that pay for waking a thread."""


def _unpatched_thread_module() -> Any:
    spec = BuiltinImporter.find_spec("_thread")
    assert spec is not None
    module = module_from_spec(spec)
    BuiltinImporter.exec_module(module)
    return module


native = _unpatched_thread_module()


def cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spread(worker: Callable[[Iterator[_Job]], None], jobs: Sequence[_Job], steps: float) -> None:
    """Run ``worker`` on as many threads as ``steps`` of work justify, all drawing from ``jobs``.

    When one worker fails, the others get no more jobs.
    """
    pending = iter(jobs)

    def work() -> None:
        try:
            worker(pending)
        finally:
            for _ in pending:
                pass

    extra = min(cores(), len(jobs), int(steps / _WORTH_A_THREAD)) - 1
    tasks = [_Task(work) for _ in range(extra)]
    try:
        for task in tasks:
            _pool().put(task)
        work()
    finally:
        errors = [task.finish() for task in tasks]
    for error in errors:
        if error is not None:
            raise error


class _Task:
    def __init__(self, work: Callable[[], None]) -> None:
        self._work: Callable[[], None] | None = work
        self._running = native.allocate_lock()
        self._error: BaseException | None = None

    def run(self) -> None:
        with self._running:
            try:
                if self._work:
                    self._work()
            except BaseException as error:
                self._error = error

    def finish(self) -> BaseException | None:
        """Wait for the work, and return its error. On a busy machine no thread may have started
        it yet, and then it is cancelled."""
        with self._running:
            self._work = None
            return self._error


@cache
def _pool() -> SimpleQueue[_Task]:
    """Threads start on first use and are kept: starting one takes as long as a small update."""
    tasks = SimpleQueue[_Task]()

    def serve() -> None:
        while True:
            tasks.get().run()

    for _ in range(cores() - 1):
        native.start_new_thread(serve, ())
    return tasks


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
