"""Which reader a file goes to. Its content decides, so its name may be anything."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from topology.formats import (
    demand_table,
    edge_list,
    gml,
    graphml,
    node_link,
    repetita,
    snapshot,
    sndlib,
    sndlib_native,
    sndlib_xml,
)
from topology.formats.demand import Demand
from topology.formats.draft import Draft
from topology.formats.json_tree import parse_json
from topology.formats.source import Source
from topology.formats.xml_tree import parse_xml

_SUFFIXES = {".gml": "GML", ".graphml": "XML", ".xml": "XML", ".json": "JSON"}


def read_network(source: Source) -> Draft:
    match _syntax(source):
        case "XML":
            root = parse_xml(source)
            if root.tag == "graphml":
                return graphml.read_network(source, root)
            if root.tag == "network":
                return sndlib.read_network(sndlib_xml.parse(source, root))
            raise source.error(root.line, f"<{root.tag}> is neither GraphML nor an SNDlib network")
        case "JSON":
            top = parse_json(source)
            if top.find("switches") is None:
                return node_link.read_network(source, top)
            return snapshot.read_network(source, top)
        case "GML":
            return gml.read_network(source)
        case "SNDlib":
            return sndlib.read_network(sndlib_native.parse(source))
        case "REPETITA":
            return repetita.read_network(source)
        case _:
            return edge_list.read_network(source)


def read_demands(source: Source) -> Iterator[Demand | None]:
    match syntax := _syntax(source):
        case "XML" if (root := parse_xml(source)).tag == "network":
            return sndlib.read_demands(sndlib_xml.parse(source, root))
        case "SNDlib":
            return sndlib.read_demands(sndlib_native.parse(source))
        case "REPETITA":
            return repetita.read_demands(source)
        case "table":
            return demand_table.read_demands(source)
        case _:
            raise source.error(
                None, f"demands come from CSV, SNDlib or REPETITA files, not from this {syntax}"
            )


def _syntax(source: Source) -> str:
    head = [text for _, text in islice(source.lines(), 10)]
    if not head:
        raise source.error(None, "the file is empty")
    start = "\n".join(head)
    if re.match(r"<[?!a-zA-Z]", start):
        return "XML"
    if re.match(r'\{\s*["}]|\[\s*[\[{]', start):
        return "JSON"
    if re.search(r"^graph\s*\[", start, re.IGNORECASE | re.MULTILINE):
        return "GML"
    if start.lower().startswith("?sndlib") or any(map(sndlib_native.SECTION.fullmatch, head)):
        return "SNDlib"
    if any(map(repetita.SECTION.fullmatch, head)):
        return "REPETITA"
    # A damaged file is still best explained by the reader that it was meant for.
    return _SUFFIXES.get(Path(source.path).suffix.lower(), "table")
