"""JSON whose objects know their line."""

import json
import re
from typing import Any

from topology.formats.source import Source

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]')


class Record(dict[str, Any]):
    """A JSON object, and the line on which it opens."""

    __slots__ = ("line",)
    line: int

    def find(self, *keys: str) -> Any:
        """Return the value of the first of ``keys`` that is there, in any letter case.

        Underscores do not count, so ``demandvalue`` finds ``demand_value`` and ``demandValue``.
        """
        lowered = {key.lower().replace("_", ""): value for key, value in self.items()}
        return next((lowered[key] for key in keys if key in lowered), None)


def parse_json(source: Source) -> Record:
    """Return the top-level object. A list of objects is taken for links, or for demands."""
    # The decoder finishes objects in the order in which they close.
    lines = iter(_opening_lines(source))

    def record(pairs: list[tuple[str, Any]]) -> Record:
        made = Record()
        made.line = next(lines)
        for key, value in pairs:
            if key in made:
                raise source.error(made.line, f"the key {key[:40]!r} is given twice")
            made[key] = value
        return made

    try:
        # Integers stay text: ids are text anyway, and no length of digits can fail.
        top = json.loads(source.text, object_pairs_hook=record, parse_int=str)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON at column {error.colno}: {error.msg.removesuffix(' at')}"
        raise source.error(error.lineno, cause) from None
    if isinstance(top, list) and top and all(isinstance(item, Record) for item in top):
        top = Record(edges=top, demands=top)
        top.line = 1
    if not isinstance(top, Record):
        raise source.error(1, 'expected a JSON object with "nodes" and "edges"')
    return top


def records(source: Source, parent: Record, *keys: str) -> list[Record]:
    """Return the list of objects that ``parent`` has under one of ``keys``."""
    found = parent.find(*keys)
    if not isinstance(found, list) or not all(isinstance(item, Record) for item in found):
        wanted = " or ".join(f'"{key}"' for key in keys)
        raise source.error(parent.line, f"expected a list of objects under {wanted}")
    return found


def section(source: Source, parent: Record, *keys: str) -> list[tuple[str | None, Any]]:
    """Return the entries of a list, or of an object with their keys, under one of ``keys``."""
    found = parent.find(*keys)
    if isinstance(found, Record):
        return list(found.items())
    if not isinstance(found, list):
        wanted = " or ".join(f'"{key}"' for key in keys[:2])
        raise source.error(parent.line, f"expected a list under {wanted}")
    return [(None, entry) for entry in found]


def _opening_lines(source: Source) -> list[int]:
    """Return the line on which each object opens, in closing order, and check the nesting."""
    stack: list[int] = []
    closed = []
    line, position = 1, 0
    for found in _STRING_OR_BRACKET.finditer(source.text):
        if found[0] in ("[", "{"):
            line += source.text.count("\n", position, found.start())
            position = found.start()
            stack.append(line)
            source.check_depth(line, len(stack))
        elif found[0] in ("]", "}") and stack:
            opened = stack.pop()
            if found[0] == "}":
                closed.append(opened)
    return closed
