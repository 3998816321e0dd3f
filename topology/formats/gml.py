"""GML, as the Topology Zoo and networkx write it.

networkx's reader refuses repeated labels and undeclared parallel edges, which most of the Zoo
has, and cannot say on which line a bad link stands.
"""

import html
import re
from dataclasses import dataclass, field

from topology.formats.attributes import link_of, names_of, read_units, values_of
from topology.formats.coordinates import point_in
from topology.formats.direction import as_drawn, stated_in
from topology.formats.draft import Draft
from topology.formats.source import Source

_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[A-Za-z_][\w.-]*")
_ENTITY = re.compile(r"&(?:\w{1,32}|#x?[0-9a-fA-F]{1,8});")


@dataclass(slots=True)
class _List:
    """What stands between a pair of brackets."""

    key: str
    line: int
    values: list[tuple[str, str]] = field(default_factory=list)
    lists: list["_List"] = field(default_factory=list)

    def get(self, key: str) -> str:
        return next((value for name, value in self.values if name.lower() == key), "")

    def first(self, key: str) -> "_List | None":
        return next((inner for inner in self.lists if inner.key == key), None)


def read_network(source: Source) -> Draft:
    top = _parse(source)
    graphs = [item for item in top.lists if item.key == "graph"]
    if len(graphs) != 1:
        line = graphs[1].line if graphs else None
        raise source.error(line, f"expected one 'graph [ ... ]', found {len(graphs)}")
    stated = graphs[0].get("directed").lower()
    directed = stated in ("1", "true") if stated else None
    read_units(source, graphs[0].values)
    read_units(source, [(x.key, dict(x.values)) for x in graphs[0].lists if x.key == "units"])
    draft = Draft(source)
    draft.is_drawing = top.get("creator").lower().startswith("yfiles")
    for item in graphs[0].lists:
        if item.key == "node":
            own, drawn = dict(item.values), item.first("graphics")
            at = point_in(own) or point_in(dict(drawn.values if drawn else ()))
            draft.add_node(item.line, item.get("id"), *names_of(own), at=at)
        elif item.key == "edge":
            values = values_of(source, item.line, item.values)
            is_one_way = stated_in(source, item.line, item.values, directed)
            link = link_of(item.line, item.get("source"), item.get("target"), values, is_one_way)
            if draft.is_drawing and (shape := item.first("graphics")):
                arrows = (shape.get(f"{end}arrow") for end in ("source", "target"))
                link = as_drawn(source, link, *(arrow not in ("", "none") for arrow in arrows))
            draft.links.append(link)
    return draft


def _parse(source: Source) -> _List:
    stack = [_List("", 1)]
    key, line, position = "", 1, 0
    for found in _TOKEN.finditer(source.text):
        line += source.text.count("\n", position, found.start())
        token, position = found[0], found.start()
        if token.startswith("#"):
            continue
        if token == '"':
            raise source.error(line, 'a quote (") is opened and not closed')
        if not key:
            if token == "]" and len(stack) > 1:
                stack.pop()
            elif _KEY.fullmatch(token):
                key = token
            else:
                raise source.error(line, f"expected a GML key, found {token[:40]!r}")
            continue
        if token == "]":
            raise source.error(line, f"{key[:40]!r} has no value")
        if token == "[":
            source.check_depth(line, len(stack))
            stack[-1].lists.append(inner := _List(key.lower(), line))
            stack.append(inner)
        else:
            text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            stack[-1].values.append((key, text))
        key = ""
    if len(stack) > 1:
        raise source.error(stack[-1].line, f"the file ends before '{stack[-1].key} [' is closed")
    return stack[0]
