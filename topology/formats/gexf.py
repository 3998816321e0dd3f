"""Gephi's GEXF. Nested nodes are flattened.

networkx's reader refuses graphs with both kinds of edge, which Gephi allows, leaves out the
attributes' defaults, and cannot say on which line a bad link stands.
"""

from collections.abc import Iterator

from topology.formats.attributes import link_of, values_of
from topology.formats.coordinates import point_in
from topology.formats.direction import stated_in
from topology.formats.draft import Draft
from topology.formats.source import Source
from topology.formats.xml_tree import Element


def read_network(source: Source, root: Element) -> Draft:
    graphs = list(root.find("graph"))
    if len(graphs) != 1:
        raise source.error(root.line, f"expected one <graph>, found {len(graphs)}")
    graph = graphs[0]
    if graph.get("mode").lower() == "dynamic":
        source.note(None, "the graph changes over time, and is read as all that it ever holds")
    declared: dict[str, list[Element]] = {"node": [], "edge": []}
    for group in graph.find("attributes"):
        declared.setdefault(group.get("class"), []).extend(group.find("attribute"))
    titles = {
        tag: {x.get("id"): x.get("title") or x.get("id") for x in each}
        for tag, each in declared.items()
    }
    defaults = {
        tag: {titles[tag][x.get("id")]: text for x in each if (text := x.text_at("default"))}
        for tag, each in declared.items()
    }

    def attributes(element: Element) -> dict[str, str]:
        found = dict(defaults[element.tag])
        for value in element.find("attvalues", "attvalue"):
            key = value.get("for") or value.get("id")
            found[titles[element.tag].get(key, key)] = value.get("value")
        return found

    draft = Draft(source)
    for node in _members(graph, "node"):
        drawn = next((x.attributes for x in node.find("position")), {})
        given = attributes(node)
        at = point_in(given) or point_in(drawn)
        draft.add_node(node.line, node.get("id"), node.get("label"), given.get("name", ""), at)
    edges = list(_members(graph, "edge"))
    # Gephi leaves out a weight of 1.
    own = {"weight": "1"} if any(edge.get("weight") for edge in edges) else {}
    is_directed = graph.get("defaultedgetype").lower() == "directed"
    for edge in edges:
        given = own | {x: edge.get(x) for x in ("weight", "label") if edge.get(x)}
        values = values_of(source, edge.line, (given | attributes(edge)).items())
        directed = stated_in(source, edge.line, edge.attributes.items(), is_directed)
        ends = edge.get("source"), edge.get("target")
        draft.links.append(link_of(edge.line, *ends, values, directed))
    return draft


def _members(parent: Element, tag: str) -> Iterator[Element]:
    yield from parent.find(f"{tag}s", tag)
    for node in parent.find("nodes", "node"):
        yield from _members(node, tag)
