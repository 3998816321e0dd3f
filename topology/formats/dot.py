"""Graphviz's DOT. A node is its id, since a label there is a caption, and is named by its label."""

import re

from topology.formats.attributes import link_of, read_units, values_of
from topology.formats.coordinates import point_in
from topology.formats.direction import as_drawn
from topology.formats.dot_syntax import Attributes, parse
from topology.formats.draft import Draft
from topology.formats.labels import is_only_speed
from topology.formats.node_names import doubt_spellings
from topology.formats.source import Source

_LOOKS = re.compile("penwidth|fontsize|arrowsize|pos|lp|minlen|(?:src|dst)_port|[sd]port")


def read_network(source: Source) -> Draft:
    graph = parse(source)
    read_units(source, graph.attributes.items())
    draft = Draft(source)
    draft.is_drawing = True
    for node, (line, attributes) in graph.nodes.items():
        name = attributes.get("name") or attributes.get("label", "")
        draft.add_node(line, node, name=_plain(name.replace("\\N", node)), at=point_in(attributes))
    doubt_spellings(source, {node: first.line for node, first in graph.nodes.items()})
    for src, dst, (line, attributes) in graph.edges:
        if "invis" in attributes.get("style", ""):
            source.note(line, "invisible edge left out")
            continue
        given = {name: _plain(x) for name, x in attributes.items() if not _LOOKS.fullmatch(name)}
        values = values_of(source, line, given.items())
        label = values.get("label")
        if label and is_only_speed(label.text) and re.search(r"\d[MGT]\b", label.text):
            values.setdefault("LinkLabel", label)
        link = link_of(line, src, dst, values, graph.is_directed)
        if attributes.get("dir") or (graph.is_directed and "arrowhead" in attributes):
            link = as_drawn(source, link, *_arrowheads(attributes))
        draft.links.append(link)
    return draft


def _plain(text: str) -> str:
    return re.sub(r"\\[nlr]", " ", text)


def _arrowheads(attributes: Attributes) -> tuple[bool, bool]:
    way = (attributes.get("dir") or "forward").lower()
    return (
        way in ("back", "both") and attributes.get("arrowtail") != "none",
        way in ("forward", "both") and attributes.get("arrowhead") != "none",
    )
