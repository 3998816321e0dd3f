"""What networkx's ``write_edgelist`` writes: two nodes and a dict on each line."""

import ast
import re
import warnings
from collections.abc import Iterator

from topology.formats.attributes import values_of
from topology.formats.direction import stated_in
from topology.formats.source import Source
from topology.formats.table import Row
from topology.formats.values import Value

_NODE = r'\([^()]*\)|"[^"]*"|[^\s{]+'
_ENDS = (
    re.compile(r"([^\t]++)\t([^\t]++)\t"),
    re.compile(rf"({_NODE})\s++({_NODE})\s++"),
    *(re.compile(rf"([^{mark}]++)[{mark}]([^{mark}]++)[{mark}]\s*") for mark in ",;|"),
)
_NUMPY = re.compile(r"\b(?:np|numpy)\.\w+\(([^()]*)\)")
_NOT_FINITE = re.compile(r"(?<=[:,\[(] )(-?inf|nan)(?=[,}\])])")
_LONGEST = 100_000


def has_dicts(source: Source) -> bool:
    _, first = next(source.lines(), (0, ""))
    return re.search(r"""[\s,;|]\{(?:\s*['"]|\})""", first) is not None


def read_rows(source: Source) -> Iterator[Row]:
    for line, text in source.lines():
        before, brace, rest = text.partition("{")
        ends = next(filter(None, (pattern.fullmatch(before) for pattern in _ENDS)), None)
        if not ends or (attributes := _literal_dict(brace + rest)) is None:
            raise source.error(line, "expected two nodes and a dict, as in: a b {'capacity': 1e9}")
        given = [(str(key), raw) for key, raw in attributes.items()]
        values = values_of(source, line, given)
        if (directed := stated_in(source, line, given, None)) is not None:
            values["directed"] = Value(source, line, "directed", str(directed))
        for name, end in zip(("src", "dst"), ends.groups(), strict=True):
            values[name] = Value(source, line, name, end.strip().strip('"'))
        yield Row(line, values)


def _literal_dict(text: str) -> dict[object, object] | None:
    """Parse literals, and run nothing. numpy 2 prints its numbers as calls, so unwrap those."""
    if len(text) > _LONGEST:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            plain = _NOT_FINITE.sub(r"'\1'", _NUMPY.sub(r"\1", text))
            found = ast.literal_eval(plain)
            str(found)  # an integer can be too long to print
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError, OverflowError):
        return None
    return found if isinstance(found, dict) else None
