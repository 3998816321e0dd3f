"""Node-link JSON, as networkx, TopoHub, D3 and Cytoscape write it, and as people do."""

from collections.abc import Iterator

from topology.formats.attributes import link_of, names_of, read_units, values_of
from topology.formats.coordinates import point_in
from topology.formats.demand import Demand, demand_of
from topology.formats.direction import stated_in
from topology.formats.draft import Draft
from topology.formats.json_tree import Record, section
from topology.formats.source import Source
from topology.formats.values import Value

_ENDS = (
    ("source", "target"),
    *(("src", end) for end in ("dst", "dest")),
    ("source", "destination"),
    ("from", "to"),
    ("u", "v"),
    ("node1", "node2"),
    ("a", "b"),
)
_AMOUNTS = ("rate", "demandvalue", "demand", "bandwidth", "bw", "traffic", "volume", "value")


def read_network(source: Source, top: Record) -> Draft:
    _read_units(source, top)
    graph = next((x for x in (top.find("elements"), top.find("graph")) if _has_nodes(x)), top)
    draft = Draft(source)
    nodes = section(source, graph, "nodes") if _has_nodes(graph) else []
    for position, (key, node) in enumerate(nodes):
        beside = point_in(node) if isinstance(node, Record) else None  # as Cytoscape has it
        if isinstance(node := _unwrapped(node), Record):
            key = key_of(node.find("id", "key")) or key or _implied_id(graph, node, position)
            own = _attributes(node)
            draft.add_node(node.line, key, *names_of(own), at=point_in(own) or beside)
        else:
            draft.add_node(graph.line, key or key_of(node))
    everywhere = None
    for holder in (top.find("options"), top, graph):  # Gephi's JSON has the first
        if isinstance(holder, Record):
            everywhere = stated_in(source, holder.line, holder.items(), everywhere)
    for edge in _edges(source, graph, nodes, everywhere):
        given = _attributes(edge).items()
        directed = stated_in(source, edge.line, given, everywhere)
        values = values_of(source, edge.line, given)
        draft.links.append(link_of(edge.line, *_plain_ends(source, edge), values, directed))
    if not nodes:
        draft.add_ends()
    return draft


def read_demands(source: Source, top: Record) -> Iterator[Demand | None]:
    """Read a list of objects under ``demands``, each with two ends and a rate."""
    _read_units(source, top)
    unit = source.stated_units.get("demand", "")
    for _, entry in section(source, top, "demands"):
        if not isinstance(entry, Record) or (amount := entry.find(*_AMOUNTS)) is None:
            line = getattr(entry, "line", top.line)
            raise source.error(line, 'expected a demand with "source", "target" and "rate"')
        if len(entry) > 3:
            source.note(entry.line, "keys other than the ends and the rate ignored")
        rate = Value(source, entry.line, "rate", key_of(amount), key_of(entry.find("unit")) or unit)
        yield demand_of(*_plain_ends(source, entry), rate, {})


def _attributes(entry: Record) -> dict[str, object]:
    """Return a node's or a link's own keys, and those that it keeps in an object of their own."""
    inner = entry.find("attributes", "attrs", "properties", "data", "params", "opts")
    return {**inner, **entry} if isinstance(inner, Record) else entry


def _plain_ends(source: Source, edge: Record) -> tuple[str, str]:
    ends = ends_of(edge)
    if any(end.startswith("{") for end in ends):
        cause = "an end is an object without an id, as in a controller's list of ports"
        raise source.error(edge.line, f"{cause}: write only the node's name")
    return ends


def ends_of(edge: Record) -> tuple[str, str]:
    lowered = {key.lower(): value for key, value in edge.items()}
    for src, dst in _ENDS:
        if src in lowered and dst in lowered:
            return key_of(lowered[src]), key_of(lowered[dst])
    return key_of(edge.find("source", "src", "from")), key_of(edge.find("target", "dst", "to"))


def key_of(value: object) -> str:
    """Return an id as text. networkx writes a tuple, such as a place in a grid, as a list."""
    if isinstance(value, Record) and value.find("id") is not None:  # D3 puts the node itself there
        return key_of(value.find("id"))
    if isinstance(value, list):
        return f"({', '.join(map(key_of, value))})"
    return "" if value is None else str(value).strip()


def _read_units(source: Source, top: Record) -> None:
    for holder in (top, *map(top.find, ("meta", "metadata", "data", "graph"))):
        if isinstance(holder, Record):
            read_units(source, holder.items())
        elif isinstance(holder, list):  # networkx's adjacency_data and cytoscape_data write pairs
            pairs = (x for x in holder if isinstance(x, list) and len(x) == 2)
            read_units(source, ((str(key), value) for key, value in pairs))


def _has_nodes(holder: object) -> bool:
    return isinstance(holder, Record) and isinstance(holder.find("nodes"), list | Record)


def _unwrapped(entry: object) -> object:
    """Cytoscape keeps everything under ``data``."""
    is_wrapped = isinstance(entry, Record) and entry.find("id", "source") is None
    inner = entry.find("data") if is_wrapped and isinstance(entry, Record) else None
    return inner if isinstance(inner, Record) else entry


def _implied_id(graph: Record, node: Record, position: int) -> str:
    """D3's nodes have no ids: its links count them from 0. Other files' links give their names."""
    edges = graph.find("edges", "links")
    first = edges[0] if isinstance(edges, list) and edges else None
    is_counted = not isinstance(first, Record) or ends_of(first)[0].isdigit()
    return str(position) if is_counted else names_of(node)[1]


def _edges(
    source: Source, graph: Record, nodes: list[tuple[str | None, object]], directed: bool | None
) -> Iterator[Record]:
    if graph.find("adjacency") is not None:
        yield from _adjacent(source, graph, nodes, directed)
        return
    for _, entry in section(source, graph, "edges", "links"):
        if isinstance(edge := _unwrapped(entry), Record):
            yield edge
        elif isinstance(edge, list) and len(edge) in (2, 3):
            third = edge[2] if edge[2:] else None
            if third is not None and not isinstance(third, Record):
                source.assume("the third value of a link is its capacity")
            given = third if isinstance(third, Record) else {"capacity": third}
            yield _edge(getattr(third, "line", graph.line), edge[0], edge[1], given)
        else:
            raise source.error(graph.line, f"expected a link's object, found {str(edge)[:40]!r}")


def _adjacent(
    source: Source, graph: Record, nodes: list[tuple[str | None, object]], directed: bool | None
) -> Iterator[Record]:
    """networkx's ``adjacency_data`` lists an undirected link at both of its ends."""
    lists = section(source, graph, "adjacency")
    if len(lists) != len(nodes):
        raise source.error(graph.line, 'expected a list under "adjacency" for each node')
    done = set()
    for (_, node), (_, others) in zip(nodes, lists, strict=True):
        are_objects = isinstance(others, list) and all(isinstance(x, Record) for x in others)
        if not isinstance(node, Record) or not are_objects:
            raise source.error(graph.line, 'expected lists of objects under "adjacency"')
        for other in others:
            if directed is not False or key_of(other.find("id")) not in done:
                yield _edge(other.line, node.find("id"), other.find("id"), other)
        done.add(key_of(node.find("id")))


def _edge(line: int, src: object, dst: object, attributes: dict[str, object]) -> Record:
    edge = Record(attributes | {"source": src, "target": dst})
    edge.line = line
    return edge
