"""TOTEM's traffic matrices, the XML in which GÉANT's and Abilene's were published."""

from collections.abc import Iterator

from topology.formats.demand import Demand, demand_of
from topology.formats.source import Source
from topology.formats.values import Value
from topology.formats.xml_tree import Element

ROOT = "trafficmatrixfile"


def read_demands(source: Source, root: Element) -> Iterator[Demand | None]:
    for stated in root.find("info", "units", "unit"):
        if stated.get("type").lower() == "bandwidth":
            source.stated_units["rate"] = stated.get("value")
    if not source.stated_units and not source.hints.unit:
        what = "the file states no unit, so its figures are read as kbit/s: --unit gives another"
        source.note(None, what)
        source.stated_units["rate"] = "kbit/s"
    matrices = list(root.find("intratm"))
    if len(matrices) != 1:
        raise source.error(root.line, f"expected one <IntraTM>, found {len(matrices)}")
    for src in matrices[0].find("src"):
        for dst in src.find("dst"):
            rate = Value(source, dst.line, "rate", dst.text)
            yield demand_of(src.get("id"), dst.get("id"), rate, {})
