"""REPETITA's .graph and .demands files: directed arcs, in kbit/s and microseconds."""

import re
from collections.abc import Iterator

from topology.formats.attributes import cost_of
from topology.formats.coordinates import point
from topology.formats.demand import Demand, demand_of
from topology.formats.draft import Draft
from topology.formats.link import Link
from topology.formats.source import Source
from topology.formats.values import Value

SECTION = re.compile(r"(NODES|EDGES|DEMANDS)\s+([0-9]{1,9})", re.IGNORECASE)
_COLUMNS = {
    "NODES": ["label", "x", "y"],
    "EDGES": ["label", "src", "dest", "weight", "bw", "delay"],
    "DEMANDS": ["label", "src", "dest", "bw"],
}
_UNITS = {"bw": "kbit/s", "delay": "us"}


def read_network(source: Source) -> Draft:
    nodes = list(
        _rows(source, "NODES", "the network is in the .graph file, and --demands reads this one")
    )
    labels = [row["label"].text for row in nodes]
    # Its converters write "New York" as "3_New_York" or "New+York".
    numbered = all(label.startswith(f"{index}_") for index, label in enumerate(labels))
    draft = Draft(source)
    for index, (row, label) in enumerate(zip(nodes, labels, strict=True)):
        name = label.partition("_")[2].replace("_", " ") if numbered else label.replace("+", " ")
        at = point(row["x"].text, row["y"].text)
        draft.add_node(row["label"].line, str(index), label, name.strip(), at)
    for row in _rows(source, "EDGES", "the file may have been cut short"):
        src, dst = (str(row[end].integer(0, len(nodes) - 1)) for end in ("src", "dest"))
        bw, delay = row["bw"], row["delay"].milliseconds()
        capacity = 0 if bw.is_zero() else bw.rate()
        draft.links.append(
            Link(bw.line, src, dst, capacity, delay, True, cost=cost_of(row["weight"]))
        )
    return draft


def read_demands(source: Source) -> Iterator[Demand | None]:
    """Yield demands whose ends are positions, such as ``@3``: the file has no node names."""
    for row in _rows(source, "DEMANDS", "demands are in the .demands file"):
        src, dst = (f"@{row[end].integer(0, 10**9)}" for end in ("src", "dest"))
        yield demand_of(src, dst, row["bw"], {})


def _rows(source: Source, section: str, if_absent: str) -> Iterator[dict[str, Value]]:
    """Yield a section's rows, and hold it to the number of rows that it announces."""
    columns = _COLUMNS[section]
    inside, start, announced, count = False, 0, 0, 0
    for line, text in source.lines():
        if found := SECTION.fullmatch(text):
            if inside := found[1].upper() == section:
                start, announced = line, announced + int(found[2])
        elif inside and text.lower().split() != columns:
            cells = text.split()
            if len(cells) != len(columns):
                raise source.error(line, f"expected '{' '.join(columns)}', found {text[:60]!r}")
            count += 1
            yield {
                name: Value(source, line, name, cell, _UNITS.get(name, ""))
                for name, cell in zip(columns, cells, strict=True)
            }
    if not start:
        raise source.error(None, f"no {section} section: {if_absent}")
    if count != announced:
        raise source.error(start, f"{section} announces {announced} rows, but {count} follow")
