"""numpy's ``.npy``. Only plain numbers are taken, so nothing is ever unpickled."""

import io
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topology.formats.matrix import BYTES_PER_ENTRY, Matrix, chosen_matrix
from topology.formats.source import Source

_AS_NUMBERS = "save it with .astype(float)"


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
        advice = ": --demands reads traffic matrices" * (not is_traffic and array.ndim > 1)
        raise source.error(None, f"an array of shape {shape} is not a square matrix{advice}")
    series = enumerate(array.reshape(len(array), -1) * 1, 1) if is_stack else ()
    if is_traffic:
        chosen = chosen_matrix(source, len(array) if is_stack else 1)
        array = array[chosen] if is_stack else array
    source.check_memory(BYTES_PER_ENTRY * int(np.count_nonzero(array)))
    rows, columns = array.nonzero()
    values = array[rows, columns]
    # A float32's own shortest digits are the number that was meant. Rows count as lines.
    texts = map(str, values.astype(np.uint8) if array.dtype.kind == "b" else values)
    entries = zip((rows + 1).tolist(), rows.tolist(), columns.tolist(), texts, strict=True)
    return Matrix(len(array), entries, series=series)


def _array(source: Source) -> NDArray[Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            array: NDArray[Any] = np.load(io.BytesIO(source.binary), allow_pickle=False)
    except Exception as error:  # numpy passes on whatever Python's parser makes of the header
        if "allow_pickle" in str(error):
            cause = "Python objects, and unpickling could run code"
            raise source.error(None, f"the array holds {cause}: {_AS_NUMBERS}") from None
        cause = " ".join(str(error).split())[:120]
        raise source.error(None, f"this .npy file is damaged or cut short ({cause!a})") from None
    if array.dtype.kind not in "biuf":
        raise source.error(None, f"the array holds {array.dtype.name}: {_AS_NUMBERS}")
    return array
