"""From what a person typed to the node they meant."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from weakref import WeakKeyDictionary

from topology.network import Network, NetworkError, Node

__all__ = ["AmbiguousNodeError", "UnknownNodeError", "find_node"]

_LISTED = 10


class UnknownNodeError(NetworkError):
    """No node has this name. ``suggestions`` holds the nearest names, best first."""

    def __init__(self, message: str, suggestions: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.suggestions = tuple(suggestions)


class AmbiguousNodeError(NetworkError):
    """Several nodes have this name. ``candidates`` holds them."""

    def __init__(self, message: str, candidates: Sequence[Node] = ()) -> None:
        super().__init__(message)
        self.candidates = tuple(candidates)


class _Index:
    """A network's nodes by each way of writing them."""

    def __init__(self, net: Network) -> None:
        labels = [(str(node), node) for node in net.nodes]
        names = [(name, node) for node, name in net.names.items()]
        self.labels, self.names = _group(labels), _group(names)
        self.folded = _group((_fold(text), node) for text, node in labels + names)
        self.spellings = {_fold(text): text for text, _ in labels + names}


_indexes: WeakKeyDictionary[Network, _Index] = WeakKeyDictionary()


def find_node(net: Network, text: str) -> Node:
    """Return the node that ``text`` stands for, in constant time after a network's first call.

    The first of these to match decides: a node itself, a node's name, either in any letter case,
    and ``@3`` for the node at that position in ``net.nodes``. Raises AmbiguousNodeError or
    UnknownNodeError.
    """
    if (index := _indexes.get(net)) is None:
        index = _indexes[net] = _Index(net)
    found = index.labels.get(text) or index.names.get(text) or index.folded.get(_fold(text))
    if not found:
        return _at_position(net, index, text)
    if len(found) == 1:
        return found[0]
    listed = ", ".join(_describe(net, node) for node in found[:_LISTED])
    more = f" and {len(found) - _LISTED} more" if len(found) > _LISTED else ""
    raise AmbiguousNodeError(f"{text!r} names {len(found)} nodes: use one of {listed}{more}", found)


def _at_position(net: Network, index: _Index, text: str) -> Node:
    if not (position := re.fullmatch("@([0-9]{1,18})", text.strip())):
        raise _unknown(net, index, text)
    if int(position[1]) >= len(net.nodes):
        raise UnknownNodeError(
            f"no node is at position {position[0]}: this network has {len(net.nodes)}, "
            "counted from @0"
        )
    return net.nodes[int(position[1])]


def _unknown(net: Network, index: _Index, text: str) -> UnknownNodeError:
    typed = _fold(text[:200])
    begun = [known for known in index.spellings if typed and known.startswith(typed)]
    near = difflib.get_close_matches(typed, index.spellings, cutoff=0.6)
    suggestions = [index.spellings[known] for known in dict.fromkeys(begun[:3] + near)][:3]
    if suggestions:
        advice = f": did you mean {' or '.join(map(repr, suggestions))}?"
    elif known := list(dict.fromkeys(net.names.get(node, str(node)) for node in net.nodes)):
        advice = f": the nodes {'include' if known[_LISTED:] else 'are'} "
        advice += ", ".join(map(repr, known[:_LISTED]))
    else:
        advice = ": the network is empty"
    return UnknownNodeError(f"no node is named {text[:200]!r}{advice}", suggestions)


def _describe(net: Network, node: Node) -> str:
    """Write a candidate with a neighbour, which is often all that tells it from the others."""
    beside = next((edge.dst for edge in net.edges if edge.src == node), None)
    return repr(str(node)) + ("" if beside is None else f" (next to {str(beside)!r})")


def _fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _group(pairs: Iterable[tuple[str, Node]]) -> dict[str, list[Node]]:
    groups: dict[str, dict[Node, None]] = {}
    for text, node in pairs:
        groups.setdefault(text, {})[node] = None
    return {text: list(nodes) for text, nodes in groups.items()}
