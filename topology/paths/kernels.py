"""How kernels are compiled.

Most kernels allocate nothing: their callers hand them arrays. That makes them quick to compile
and leaves no reference counting in their loops.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from topology.paths.kernel_cache import KernelCache
from topology.paths.threads import native

Array: TypeAlias = NDArray[Any]

# Casts inside kernels. One integer type means one compilation of what they are passed to, and
# an unsigned index spares the test for a negative one.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

_Function = TypeVar("_Function", bound=Callable[..., Any])

_COMPILING = native.RLock()
"""Threads queue here to compile. Under eventlet numba's own locks are green, and a thread that
waits for another thread's green lock never wakes."""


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
    compiled: Any = numba.njit(**options)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT is set
        return function
    compile_for = compiled._compile_for_args

    def compile_in_turn(*arguments: Any) -> Any:
        with _COMPILING:
            return compile_for(*arguments)

    compiled._cache = KernelCache(function)
    compiled._compile_for_args = compile_in_turn
    return cast(_Function, compiled)


@inner
def slots(starts: Array, node: int) -> range:
    """Return the slots of an ``unsigned`` node in an adjacency."""
    return range(unsigned(starts[node]), unsigned(starts[node + unsigned(1)]))
