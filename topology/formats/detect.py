"""Which reader a file goes to. Its content decides, so its name may be anything."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from topology.formats import (
    brackets,
    brite,
    comments,
    containerlab,
    demand_table,
    dot,
    edge_list,
    foreign,
    gexf,
    gml,
    graphml,
    matrix,
    miniedit,
    netlab,
    node_link,
    onos,
    repetita,
    rocketfuel,
    snapshot,
    sndlib,
    sndlib_json,
    sndlib_native,
    sndlib_xml,
    totem,
    workbook,
)
from topology.formats.demand import Demand
from topology.formats.dot_syntax import COMMENT
from topology.formats.draft import Draft
from topology.formats.json_tree import Record, parse_json
from topology.formats.matrix import Matrix
from topology.formats.matrix_text import find_matrix
from topology.formats.source import NPY, ZIP, Source
from topology.formats.xml_tree import Element, parse_xml
from topology.network import Network

_SUFFIXES = {".gml": "GML", ".gexf": "XML", ".graphml": "XML", ".xml": "XML", ".json": "JSON"}
_SUFFIXES |= {
    ".mn": "JSON",
    ".dot": "DOT",
    ".gv": "DOT",
    ".brite": "BRITE",
    ".cch": "Rocketfuel map",
}
_GAP = rf"(?:\s++|{COMMENT})*+"
_DOT = re.compile(
    rf'{_GAP}(?:strict\s{_GAP})?(?:di)?graph\b{_GAP}(?:"[^"]*+"|[^\s{{\[]*+){_GAP}\{{',
    re.IGNORECASE,
)
_LAB = re.compile(r"^(topology|nodes|links):[ \t]*+(?:$|[#\[{&])", re.MULTILINE)
_BYTES_PER_CHARACTER = 12
"""About the least that any format but a table takes."""


def read_network(source: Source) -> Draft:
    source.format = _syntax(source, is_traffic=False)
    match source.format:
        case "XML":
            root = parse_xml(source)
            if root.tag == "graphml":
                source.format = "GraphML"
                return graphml.read_network(source, root)
            if root.tag == "network":
                source.format = "SNDlib"
                return sndlib.read_network(sndlib_xml.parse(source, root))
            if root.tag == totem.ROOT:
                raise source.error(root.line, "this is a traffic matrix: --demands reads it")
            if root.tag == "gexf":
                source.format = "GEXF"
                return gexf.read_network(source, root)
            raise source.error(root.line, f"<{root.tag}> is not GraphML, GEXF or an SNDlib network")
        case "JSON":
            return _network_in_json(source, parse_json(source))
        case "YAML":
            return _network_in_yaml(source)
        case "GML":
            return gml.read_network(source)
        case "DOT":
            return dot.read_network(source)
        case "SNDlib":
            return sndlib.read_network(sndlib_native.parse(source))
        case "REPETITA":
            return repetita.read_network(source)
        case "BRITE":
            return brite.read_network(source)
        case "Rocketfuel map":
            return rocketfuel.read_map(source)
        case "Rocketfuel list":
            return rocketfuel.read_arcs(source)
        case _:
            if found := _matrix(source, is_traffic=False):
                return matrix.read_network(source, found)
            source.format = "edge list"
            return edge_list.read_network(source)


def _network_in_yaml(source: Source) -> Draft:
    from topology.formats.yaml_tree import parse_yaml  # only these two formats pay for the import

    top = parse_yaml(source)
    if isinstance(topology := top.find("topology"), Record):
        source.format = "containerlab"
        return containerlab.read_network(source, topology)
    source.format = "netlab"
    return netlab.read_network(source, top)


def _network_in_json(source: Source, top: Record) -> Draft:
    if miniedit.is_miniedit(top):
        source.format = "MiniEdit"
        return miniedit.read_network(source, top)
    if snapshot.is_snapshot(top):
        source.format = "saved topology"
        return snapshot.read_network(source, top)
    if sndlib_json.is_sndlib(top) and source.hints.capacity is None:
        source.format = "SNDlib"
        return sndlib.read_network(sndlib_json.parse(source, top))
    if onos.is_onos(source, top):
        source.format = "ONOS"
        return onos.read_network(source, top)
    source.format = "node-link JSON"
    return node_link.read_network(source, top)


def read_demands(source: Source, network: Network | None) -> Iterator[Demand | None]:
    found = read_traffic(source)
    return matrix.read_demands(source, found, network) if isinstance(found, Matrix) else found


def read_traffic(source: Source) -> Matrix | Iterator[Demand | None]:
    source.format = _syntax(source, is_traffic=True)
    match source.format:
        case "XML" if (root := parse_xml(source)).tag in ("network", totem.ROOT):
            return _demands_in_xml(source, root)
        case "JSON":
            return _demands_in_json(source, parse_json(source))
        case "SNDlib":
            return sndlib.read_demands(sndlib_native.parse(source))
        case "REPETITA":
            return repetita.read_demands(source)
        case "table" | "array":
            if found := _matrix(source, is_traffic=True):
                return found
            source.format = "table of demands"
            return demand_table.read_demands(source)
        case syntax:
            cause = "demands come from tables, matrices, SNDlib, TOTEM or REPETITA files"
            raise source.error(None, f"{cause}, not from this {syntax}")


def _demands_in_xml(source: Source, root: Element) -> Iterator[Demand | None]:
    if root.tag == totem.ROOT:
        source.format = "TOTEM"
        return totem.read_demands(source, root)
    source.format = "SNDlib"
    return sndlib.read_demands(sndlib_xml.parse(source, root))


def _demands_in_json(source: Source, top: Record) -> Iterator[Demand | None]:
    if sndlib_json.is_sndlib(top):
        source.format = "SNDlib"
        return sndlib.read_demands(sndlib_json.parse(source, top))
    return node_link.read_demands(source, top)


def _matrix(source: Source, *, is_traffic: bool) -> Matrix | None:
    if source.format == "array":
        from topology.formats import npy  # numpy takes a while to import

        return npy.read_matrix(source, is_traffic=is_traffic)
    comments.read_units(source)
    return find_matrix(source, is_traffic=is_traffic)


def _syntax(source: Source, *, is_traffic: bool) -> str:
    if source.binary.startswith(NPY):
        return "array"
    if source.binary.startswith(ZIP):
        workbook.unpack(source, is_traffic=is_traffic)
        return "table"
    syntax = _syntax_of_text(source, is_traffic)
    if syntax == "table":
        comments.use_one_mark(source)
        foreign.check_text(source)
    else:
        source.check_memory(_BYTES_PER_CHARACTER * _count_ink(source.text))
    return syntax


def _is_lab(text: str) -> bool:
    """Tell containerlab's and netlab's YAML from a table under a title such as ``links:``."""
    keys = set(_LAB.findall(text))
    is_nested = "topology" in keys and re.search(r"^ +nodes:", text, re.MULTILINE)
    return bool(is_nested) or {"nodes", "links"} <= keys


def _count_ink(text: str) -> int:
    return len(text) - text.count(" ") - text.count("\t") - text.count("\n")


def _syntax_of_text(source: Source, is_traffic: bool) -> str:
    brackets.unwrap(source)
    head = [text for _, text in islice(source.lines(), 10)]
    if not head:
        raise source.error(None, "the file is empty")
    start = "\n".join(head)
    if source.delimiter:
        return "table"
    if re.match(r"<[?!a-zA-Z]", start):
        return "XML"
    if re.match(r'\{\s*["}]|\[\s*[\[{]', start):
        return "JSON"
    if _DOT.match(source.text):
        return "DOT"
    if re.search(r"^graph\s*\[", start, re.IGNORECASE | re.MULTILINE):
        return "GML"
    if start.lower().startswith("?sndlib") or any(map(sndlib_native.SECTION.fullmatch, head)):
        return "SNDlib"
    if _is_lab(source.text):
        return "YAML"
    if brite.START.match(head[0]):
        return "BRITE"
    if any(map(repetita.SECTION.fullmatch, head)):
        return "REPETITA"
    if rocketfuel.is_map(head):
        return "Rocketfuel map"
    if not is_traffic and rocketfuel.has_arcs(source, head):
        return "Rocketfuel list"
    # A damaged file is still best explained by the reader that it was meant for.
    return _SUFFIXES.get(Path(source.path).suffix.lower(), "table")
