"""BRITE's output, from its Java or its C++ version."""

import re

from topology.formats.coordinates import point
from topology.formats.draft import Draft
from topology.formats.link import Link
from topology.formats.source import Source
from topology.formats.values import Value

START = re.compile(r"Topology:\s*\(\s*\d+\s*Nodes|Nodes:\s*\(\s*\d+\s*\):?$", re.IGNORECASE)
_SECTION = re.compile(r"(Nodes|Edges)\s*:?\s*\(\s*([0-9]{1,9})\s*\)\s*:?", re.IGNORECASE)


def read_network(source: Source) -> Draft:
    draft = Draft(source)
    section = ""
    announced: dict[str, tuple[int, int]] = {}
    for line, text in source.lines():
        if found := _SECTION.fullmatch(text):
            section = found[1].lower()
            announced[section] = line, int(found[2])
        elif section == "nodes":
            node, *figures = text.split()
            draft.add_node(line, node, at=point(*figures))
        elif section == "edges":
            draft.links.append(_link(source, line, text))
    if "edges" not in announced:
        raise source.error(None, "no 'Edges: ( N )' section: the file may have been cut short")
    for name, (line, count) in announced.items():
        if count != (listed := len(draft) if name == "nodes" else len(draft.links)):
            source.note(line, f"{count} {name} are announced, but {listed} follow")
    return draft


def _link(source: Source, line: int, text: str) -> Link:
    cells = text.split()
    if len(cells) < 6:
        cause = f"expected 'id from to length delay bandwidth ...', found {text[:60]!r}"
        raise source.error(line, cause)
    if not source.hints.unit:
        source.assume("BRITE states no unit, so bandwidths are in Mbit/s, unless --unit is given")
    bandwidth = Value(source, line, "bandwidth", cells[5], "" if source.hints.unit else "Mbit/s")
    capacity = 0 if bandwidth.is_zero() else bandwidth.rate()
    has_delay = not cells[4].startswith("-")  # between autonomous systems it is -1
    delay = Value(source, line, "delay", cells[4], "ms").milliseconds() if has_delay else None
    return Link(line, cells[1], cells[2], capacity, delay, directed=cells[-1].upper() == "D")
