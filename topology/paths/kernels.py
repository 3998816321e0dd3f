"""How kernels are compiled, and how they are spread over the cores.

Most kernels allocate nothing: their callers hand them arrays. That makes them quick to compile
and leaves no reference counting in their loops.
"""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# Casts inside kernels. One integer type means one compilation of what they are passed to, and
# an unsigned index spares the test for a negative one.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Job = TypeVar("_Job")

_WORTH_A_THREAD = 300_000
"""Steps of about a nanosecond that pay for waking a thread."""


def kernel(function: _Function) -> _Function:
    """Compile a long computation. It releases the GIL, so other threads run meanwhile."""
    return _compile(function, nogil=True)


def allocating_kernel(function: _Function) -> _Function:
    """Compile a long computation that makes lists or arrays of its own."""
    return _compile(function, nogil=True, _nrt=True)


def lookup(function: _Function) -> _Function:
    """Compile a short computation. It keeps the GIL: winning it back can take 5 ms."""
    return _compile(function)


def inner(function: _Function) -> _Function:
    """Compile a part of a kernel into its callers. Python cannot call it."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
    options |= {"no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(_Function, numba.njit(**options)(function))


def _compile(function: _Function, **options: Any) -> _Function:
    options = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy", **options}
    try:
        # numba caches beside the source or, where that is read-only, in the user's cache folder.
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        warnings.warn(
            "no folder is writable for compiled kernels, so every start compiles them again: "
            "set NUMBA_CACHE_DIR",
            stacklevel=1,
        )
        return cast(_Function, numba.njit(**options)(function))


@inner
def slots(starts: Array, node: int) -> range:
    """Return the slots of an ``unsigned`` node in an adjacency."""
    return range(unsigned(starts[node]), unsigned(starts[node + unsigned(1)]))


def cores() -> int:
    """Return how many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def spread(worker: Callable[[Iterator[_Job]], None], jobs: Sequence[_Job], steps: float) -> None:
    """Run ``worker`` on as many threads as ``steps`` of work justify, all drawing from ``jobs``.

    These are plain threads: numba's own threading layers are not all safe to enter from
    several threads, or after a fork. When one worker fails, the others get no more jobs.
    """
    pending = iter(jobs)

    def work() -> None:
        try:
            worker(pending)
        finally:
            for _ in pending:
                pass

    extra = min(cores(), len(jobs), int(steps / _WORTH_A_THREAD)) - 1
    others = [_threads().submit(work) for _ in range(extra)]
    try:
        work()
    finally:
        # On a busy machine a thread may not even have started; there is no need to wait for it.
        started = [other for other in others if not other.cancel()]
        wait(started)
    for other in started:
        other.result()


@cache
def _threads() -> ThreadPoolExecutor:
    """Threads start on first use and are kept: starting one takes as long as a small update."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="topology")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_threads.cache_clear)
