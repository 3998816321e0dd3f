"""GraphML. Nested graphs, such as yEd's groups, are flattened.

It is read by hand for the reasons that ``gml.py`` gives.
"""

from collections.abc import Iterator

from topology.formats.attributes import link_of, names_of, read_units, values_of
from topology.formats.coordinates import point_in
from topology.formats.direction import as_drawn, stated_in
from topology.formats.draft import Draft
from topology.formats.source import Source
from topology.formats.xml_tree import Element


def read_network(source: Source, root: Element) -> Draft:
    graphs = list(root.find("graph"))
    if len(graphs) != 1:
        line = graphs[1].line if graphs else root.line
        raise source.error(line, f"expected one <graph>, found {len(graphs)}")
    keys = list(root.find("key"))
    names = {key.get("id"): key.get("attr.name") or key.get("id") for key in keys}
    defaults = {
        tag: {
            names[key.get("id")]: key.text_at("default")
            for key in keys
            if key.get("for") in (tag, "all", "") and key.text_at("default")
        }
        for tag in ("graph", "node", "edge")
    }

    def attributes(element: Element) -> dict[str, str]:
        found = dict(defaults[element.tag])
        for data in element.find("data"):
            found[names.get(data.get("key"), data.get("key"))] = data.text
            if drawn := _drawn_label(data):
                found.setdefault("label", drawn)
        return found

    read_units(source, attributes(graphs[0]).items())
    draft = Draft(source)
    for graph, element in _members(graphs[0]):
        if element.tag == "node":
            given = attributes(element)
            at = point_in(given) or point_in(_drawn_geometry(element))
            draft.add_node(element.line, element.get("id"), *names_of(given), at=at)
        elif element.tag == "edge":
            default, given = graph.get("edgedefault").lower(), attributes(element)
            directed = default in ("true", "1", "directed") if default else None
            for own in (given, element.attributes):
                directed = stated_in(source, element.line, own.items(), directed)
            values = values_of(source, element.line, given.items())
            src, dst = element.get("source"), element.get("target")
            link = link_of(element.line, src, dst, values, directed)
            if (arrows := _drawn_arrows(element)) and not element.get("directed"):
                draft.is_drawing = True
                link = as_drawn(source, link, *arrows)
            draft.links.append(link)
        elif element.tag == "hyperedge":
            raise source.error(element.line, "a hyperedge is not a link: write it as edges")
    return draft


def _members(graph: Element) -> Iterator[tuple[Element, Element]]:
    """Yield every element of a graph and of those nested in it, each after its own graph."""
    for element in graph.children:
        yield graph, element
        for nested in element.find("graph"):
            yield from _members(nested)


def _drawn_arrows(edge: Element) -> tuple[bool, bool] | None:
    """Return whether yEd draws an arrowhead at the source, and at the target."""
    shapes = (shape for data in edge.find("data") for shape in data.children)
    for arrows in (arrows for shape in shapes for arrows in shape.find("arrows")):
        back, forward = (arrows.get(end).lower() for end in ("source", "target"))
        return back not in ("", "none"), forward not in ("", "none")
    return None


def _drawn_geometry(node: Element) -> dict[str, str]:
    shapes = (shape for data in node.find("data") for shape in data.children)
    return next((box.attributes for shape in shapes for box in shape.find("geometry")), {})


def _drawn_label(data: Element) -> str:
    """Return the label that yEd keeps inside a shape."""
    labels = (shape.text_at("nodelabel") or shape.text_at("edgelabel") for shape in data.children)
    return next(filter(None, labels), "")
