"""Edge lists: a table with a link on each row, or what networkx's ``write_edgelist`` writes."""

import ast
import re
from collections.abc import Iterator

from topology.formats.attributes import link_of, values_of
from topology.formats.draft import Draft
from topology.formats.fields import CAPACITY, DELAY, DST, SRC, Field, Value
from topology.formats.source import Source
from topology.formats.table import Row, read_table

_FIELDS = (SRC, DST, CAPACITY, DELAY, Field("directed", "directed|one way"))
_WITH_DICT = re.compile(r"(\S+)\s+(\S+)\s+(\{.*\})")


def read_network(source: Source) -> Draft:
    _, first = next(source.lines(), (0, ""))
    if _WITH_DICT.fullmatch(first):
        rows = list(_rows_with_dicts(source))
    else:
        rows = read_table(source, _FIELDS, positional=4)
    draft = Draft(source)
    first_seen: dict[str, int] = {}
    for line, values in rows:
        src, dst = values["src"].text, values["dst"].text
        first_seen.setdefault(src, line)
        first_seen.setdefault(dst, line)
        directed = "directed" in values and values["directed"].flag()
        draft.links.append(link_of(line, src, dst, values, directed))
    spellings: dict[str, str] = {}
    for node, line in first_seen.items():
        draft.add_node(line, node)
        if spellings.setdefault(node.casefold(), node) != node:
            source.note(line, "name that differs from another only in case read as a new node")
    if not any("directed" in values for _, values in rows):
        draft.join_directions()
    return draft


def _rows_with_dicts(source: Source) -> Iterator[Row]:
    for line, text in source.lines():
        found = _WITH_DICT.fullmatch(text)
        if not found or (attributes := _literal_dict(found[3])) is None:
            raise source.error(line, "expected two nodes and a dict, as in: a b {'capacity': 1e9}")
        values = values_of(source, line, ((str(key), raw) for key, raw in attributes.items()))
        values["src"] = Value(source, line, "src", found[1])
        values["dst"] = Value(source, line, "dst", found[2])
        yield Row(line, values)


def _literal_dict(text: str) -> dict[object, object] | None:
    try:
        found = ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError, MemoryError, RecursionError):
        return None
    return found if isinstance(found, dict) else None
