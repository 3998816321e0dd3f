"""SNDlib's XML format."""

from topology.formats.coordinates import point
from topology.formats.sndlib import Instance
from topology.formats.source import Source
from topology.formats.xml_tree import Element


def parse(source: Source, root: Element) -> Instance:
    instance = Instance(source)
    for unit in root.find("meta", "unit"):
        instance.unit = (unit.line, unit.text) if unit.text else None
    for node in root.find("networkstructure", "nodes", "node"):
        at = point(*(node.text_at("coordinates", axis) for axis in "xy"))
        instance.nodes.append((node.line, node.get("id"), at))
    for link in root.find("networkstructure", "links", "link"):
        installed = link.text_at("preinstalledmodule", "capacity") or "0"
        instance.links.append((*_place(link), installed))
    for demand in root.find("demands", "demand"):
        amount, longest = demand.text_at("demandvalue"), demand.text_at("maxpathlength")
        instance.demands.append((*_place(demand), amount, longest))
    return instance


def _place(element: Element) -> tuple[int, str, str]:
    return element.line, element.text_at("source"), element.text_at("target")
