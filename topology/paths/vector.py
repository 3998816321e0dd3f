"""64-byte vectors for kernels: a row of a two-dimensional array of unsigned integers.

LLVM's own vectoriser gives up on loops this short, so the operations are spelled out for it.
It turns each into one AVX-512 instruction, or into narrower ones on other processors.
A *mask* is an integer with one bit per lane. Each function's Python body defines what it does;
inside a kernel, the instructions registered below run instead.
"""

# numba's extension interface and llvmlite are not annotated.
# mypy: allow-untyped-calls, disable-error-code="import-untyped"

import mmap
import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

from topology.paths.kernels import Array

BYTES = 64
Vector: TypeAlias = Array
Mask: TypeAlias = np.uint64

_LARGE = 4 * 2**20
"""From this size, memory comes straight from the system and goes back to it. malloc would keep a
freed table in the arena of each thread that ever made one, and eventlet's pool has 20 threads."""


def vectors(count: int, dtype: type) -> Array:
    """Return room for ``count`` vectors, each within one cache line."""
    size = (count + 1) * BYTES
    raw = np.empty(size, np.uint8) if size < _LARGE else _mapped(size)
    start = -raw.__array_interface__["data"][0] % BYTES
    return raw[start : start + count * BYTES].reshape(count, BYTES).view(dtype)


def _mapped(size: int) -> Array:
    try:
        memory = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except OSError as error:
        raise MemoryError(f"cannot allocate {size:,} bytes") from error
    with suppress(AttributeError, OSError):  # where the system has them, as numpy does
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, np.uint8)


def load(rows: Array, row: int) -> Vector:
    return np.array(rows[row])


def store(rows: Array, row: int, value: Vector) -> None:
    rows[row] = value


def prefetch(rows: Array, row: int) -> None:
    """Start to bring the row into the cache, without waiting for it."""


def splat(rows: Array, value: int) -> Vector:
    """Return a vector like those of ``rows`` with ``value`` in every lane. -1 sets all bits."""
    return np.full(rows.shape[1], value).astype(rows.dtype)


def least(a: Vector, b: Vector) -> Vector:
    return np.where(a < b, a, b)


def most(a: Vector, b: Vector) -> Vector:
    return np.where(a > b, a, b)


def plus_one(a: Vector) -> Vector:
    """Add one to each lane, except that the largest value stays: it stands for infinity."""
    return np.where(a == np.iinfo(a.dtype).max, a, a + 1)


def above(a: Vector, b: Vector) -> Mask:
    """Return the lanes in which ``a`` is greater."""
    return np.uint64(sum(1 << int(lane) for lane in np.flatnonzero(a > b)))


def choose(mask: Mask, a: Vector, b: Vector) -> Vector:
    """Return ``a`` in the lanes of ``mask`` and ``b`` in the others."""
    return np.where([int(mask) >> lane & 1 for lane in range(len(a))], a, b)


def lowest_bit(mask: Mask | int) -> int:
    return (int(mask) & -int(mask)).bit_length() - 1


def claim(counter: Array, amount: int) -> int:
    """Add to ``counter[0]`` and return what it was. In a kernel, this is atomic."""
    counter[0] += amount
    return int(counter[0]) - amount


class _VectorType(types.Type):
    def __init__(self, lane: Any) -> None:
        self.lane = lane
        self.native = ir.VectorType(ir.IntType(lane.bitwidth), BYTES * 8 // lane.bitwidth)
        super().__init__(f"Vector({lane})")


def _native(function: Callable[..., Any], result: Any, emit: Callable[..., Any]) -> None:
    """Have kernels call ``emit(build, *arguments)`` for ``function``. None is the vector type."""
    on_scalars = function in (lowest_bit, claim)

    def vector_among(arguments: Any) -> Any:
        for argument in arguments:
            if isinstance(argument, _VectorType):
                return argument
            if isinstance(argument, types.Array) and function in (load, prefetch, splat):
                return _VectorType(argument.dtype)
        return None

    class Template(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            vector = vector_among(arguments)
            if vector is None and not on_scalars:
                return None
            plain = (types.int64 if isinstance(a, types.Integer) else a for a in arguments)
            return signature(result or vector, *plain)

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(called.args, values, strict=True)
        ]
        vector = vector_among(called.args)
        value = emit(builder, vector and vector.native, *arguments)
        return context.get_dummy_value() if result is types.none else value

    infer_global(function)(Template)
    accepted = [_VectorType] if function.__module__ == "_operator" else []
    lower_builtin(function, *accepted, types.VarArg(types.Any))(lower)


def _address(build: Any, kind: Any, data: Any, row: Any) -> Any:
    return build.gep(build.bitcast(data, kind.as_pointer()), [row])


def _prefetch(build: Any, kind: Any, data: Any, row: Any) -> None:
    number, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
    declared = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
    function = cgutils.get_or_insert_function(build.module, declared, "llvm.prefetch.p0")
    address = build.bitcast(_address(build, kind, data, row), pointer)
    for_reading, every_cache, as_data = number(0), number(3), number(1)
    build.call(function, [address, for_reading, every_cache, as_data])


def _splat(build: Any, kind: Any, _: Any, value: Any) -> Any:
    first = build.insert_element(kind(None), build.trunc(value, kind.element), ir.IntType(32)(0))
    return build.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def _above(build: Any, kind: Any, a: Any, b: Any) -> Any:
    lanes = build.bitcast(build.icmp_unsigned(">", a, b), ir.IntType(kind.count))
    return build.zext(lanes, ir.IntType(64))


def _choose(build: Any, kind: Any, mask: Any, a: Any, b: Any) -> Any:
    lanes = build.trunc(mask, ir.IntType(kind.count))
    return build.select(build.bitcast(lanes, ir.VectorType(ir.IntType(1), kind.count)), a, b)


def _intrinsic(name: str, build: Any, kind: Any, a: Any, b: Any) -> Any:
    full_name = f"llvm.{name}.v{kind.count}{kind.element}"
    declared = ir.FunctionType(kind, [kind, kind])
    return build.call(cgutils.get_or_insert_function(build.module, declared, full_name), [a, b])


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        super().__init__(manager, vector, vector.native)


_native(load, None, lambda b, k, data, row: b.load(_address(b, k, data, row), align=1))
_native(store, types.none, lambda b, k, data, row, v: b.store(v, _address(b, k, data, row), 1))
_native(prefetch, types.none, _prefetch)
_native(splat, None, _splat)
_native(least, None, lambda *arguments: _intrinsic("umin", *arguments))
_native(most, None, lambda *arguments: _intrinsic("umax", *arguments))
_native(plus_one, None, lambda b, k, v: _intrinsic("uadd.sat", b, k, v, k([1] * k.count)))
_native(above, types.uint64, _above)
_native(choose, None, _choose)
_native(lowest_bit, types.int64, lambda b, _, mask: b.cttz(mask, cgutils.false_bit))
_native(claim, types.int64, lambda b, _, data, n: b.atomic_rmw("add", data, n, "monotonic"))
_native(operator.and_, None, lambda b, _, x, y: b.and_(x, y))
_native(operator.or_, None, lambda b, _, x, y: b.or_(x, y))
_native(operator.xor, None, lambda b, _, x, y: b.xor(x, y))
