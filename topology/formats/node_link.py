"""Node-link JSON, as networkx, TopoHub and D3 write it."""

from topology.formats.attributes import label_of, link_of, values_of
from topology.formats.draft import Draft
from topology.formats.fields import Value
from topology.formats.json_tree import Record, records
from topology.formats.source import Source


def read_network(source: Source, top: Record) -> Draft:
    nodes = records(source, top, "nodes")
    # D3's nodes have no ids: its links count them from 0.
    numbered = all(node.find("id") is None for node in nodes)
    draft = Draft(source)
    for position, node in enumerate(nodes):
        key = str(position) if numbered else _key(node.find("id"))
        draft.add_node(node.line, key, label_of(node))
    directed = Value(source, top.line, "directed", str(top.find("directed") or False)).flag()
    for edge in records(source, top, "edges", "links"):
        src = _key(edge.find("source", "src", "from"))
        dst = _key(edge.find("target", "dst", "to"))
        values = values_of(source, edge.line, edge.items())
        draft.links.append(link_of(edge.line, src, dst, values, directed))
    return draft


def _key(value: object) -> str:
    """Return an id as text. networkx writes a tuple, such as a place in a grid, as a list."""
    if isinstance(value, list):
        return f"({', '.join(map(_key, value))})"
    return "" if value is None else str(value).strip()
