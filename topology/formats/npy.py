"""numpy's ``.npy``. Only plain numbers are taken, so nothing is ever unpickled."""

import io
import math
import warnings
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topology.formats.matrix import BYTES_PER_ENTRY, Matrix, chosen_matrix
from topology.formats.source import Source


def read_matrix(source: Source, *, is_traffic: bool) -> Matrix:
    """Traffic may be a stack of matrices, or have a flattened one in each row."""
    array = _array(source)
    shape = array.shape
    if is_traffic and array.size and array.ndim in (1, 2):
        size = math.isqrt(shape[-1])
        is_square = array.ndim == 2 and shape[0] == shape[1] and (source.hints.matrix or 1) == 1
        if size > 1 and size * size == shape[-1]:
            stack = array.reshape(-1, size, size)
            if not is_square or (array.diagonal().any() and not stack.diagonal(0, 1, 2).any()):
                array = stack
    is_stack = is_traffic and array.ndim == 3
    if not (is_stack or array.ndim == 2) or array.shape[-1] != array.shape[-2] or not array.size:
        raise source.error(None, f"an array of shape {shape} is not a square matrix")
    if is_traffic:
        chosen = chosen_matrix(source, len(array) if is_stack else 1)
        array = array[chosen] if is_stack else array
    source.check_memory(BYTES_PER_ENTRY * int(np.count_nonzero(array)))
    rows, columns = array.nonzero()
    values = array[rows, columns]
    # A float32's own shortest digits are the number that was meant. Rows count as lines.
    texts = map(str, values.astype(np.uint8) if array.dtype.kind == "b" else values)
    entries = zip((rows + 1).tolist(), rows.tolist(), columns.tolist(), texts, strict=True)
    return Matrix(len(array), entries)


def _array(source: Source) -> NDArray[Any]:
    file = io.BytesIO(source.binary)
    try:
        with warnings.catch_warnings(action="ignore"):
            is_first_version = np.lib.format.read_magic(file) == (1, 0)
            if is_first_version:
                shape, by_column, kind = np.lib.format.read_array_header_1_0(file)
            else:
                shape, by_column, kind = np.lib.format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, LookupError):
        raise source.error(None, "the header of this .npy file is damaged") from None
    if kind.kind not in "biuf":
        cause = "Python objects, and unpickling could run code" if kind.hasobject else kind.name
        raise source.error(None, f"the array holds {cause}: save it with .astype(float)")
    count = math.prod(shape)
    is_sized = len(shape) <= 3 and all(0 < side <= len(source.binary) for side in shape)
    if not is_sized or count * kind.itemsize > len(source.binary) - file.tell():
        raise source.error(None, f"the file does not hold a matrix of shape {str(shape)[:60]}")
    flat = np.frombuffer(source.binary, kind, count, file.tell())
    return flat.reshape(shape, order="F" if by_column else "C")
