"""A network from a matrix of capacities, which is how the paper takes its input."""

from collections.abc import Iterable, Iterator
from typing import Any

from topology.network import Edge, Network, NetworkError, Node

__all__ = ["from_matrix"]


def from_matrix(capacities: Any, labels: Iterable[Node] | None = None) -> Network:
    """Return the network whose edge from i to j has ``capacities[i][j]``. 0 or None is no edge.

    The matrix is square: nested lists, a numpy array, a scipy sparse matrix or a pandas frame.
    Its diagonal is ignored. The nodes are ``labels``, else a frame's own, else 0, 1, 2 and so on.

    >>> from_matrix([[0, 10], ["40M", 0]], labels="ab").edges[1]
    Edge(src='b', dst='a', capacity=40000000, cost=None, delay_ms=None)
    """
    if hasattr(capacities, "columns") and hasattr(capacities, "to_numpy"):
        own = list(capacities.columns)
        if set(capacities.index) == set(own):
            capacities = capacities.loc[own]
        capacities, labels = capacities.to_numpy(), own if labels is None else labels
    if not hasattr(capacities, "shape"):
        capacities = _rows(capacities)
    shape = (len(capacities),) * 2 if isinstance(capacities, list) else capacities.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise NetworkError(f"the matrix must be square, and its shape is {tuple(shape)}")
    nodes = list(range(shape[0]) if labels is None else labels)
    if len(nodes) != shape[0]:
        raise NetworkError(f"{len(nodes)} labels for a matrix of {shape[0]} rows")
    edges = [
        Edge(nodes[i], nodes[j], value)
        for i, j, value in _entries(capacities)
        if i != j and value is not None and value not in (0, "0")
    ]
    network = Network(edges, nodes)
    if len(network.nodes) < len(nodes):
        raise NetworkError("the labels must all differ")
    return network


def _rows(matrix: Any) -> list[list[Any]]:
    try:
        rows = [row.tolist() if hasattr(row, "tolist") else list(row) for row in matrix]
        lengths = list(map(len, rows))
    except TypeError:
        raise NetworkError(f"expected a matrix, a list of rows, not {matrix!r:.60}") from None
    for index, length in enumerate(lengths):
        if length != len(rows):
            cause = f"it has {len(rows)} rows, and row {index} has {length} entries"
            raise NetworkError(f"the matrix must be square, but {cause}")
    return rows


def _entries(matrix: Any) -> Iterator[tuple[int, int, Any]]:
    if hasattr(matrix, "tocoo"):
        sparse = matrix.tocoo(copy=True)
        sparse.sum_duplicates()
        return zip(sparse.row.tolist(), sparse.col.tolist(), sparse.data.tolist(), strict=True)
    if isinstance(matrix, list):
        return ((i, j, value) for i, row in enumerate(matrix) for j, value in enumerate(row))
    rows, columns = matrix.nonzero()
    values = matrix[rows, columns].ravel().tolist()
    values = values[0] if values and isinstance(values[0], list) else values  # a numpy.matrix
    return zip(rows.tolist(), columns.tolist(), values, strict=True)
