"""SNDlib's instances as people convert them to JSON: its own names, in lists or keyed by id."""

from topology.formats.coordinates import point_in
from topology.formats.json_tree import Record, section
from topology.formats.node_link import ends_of, key_of
from topology.formats.sndlib import Instance
from topology.formats.source import Source

_INSTALLED = ("preinstalledcapacity", "preinstalledmodule")


def is_sndlib(top: Record) -> bool:
    links = _structure(top).find("links", "edges")
    entries = links.values() if isinstance(links, Record) else links
    if not isinstance(links, Record | list):
        return False
    marks = (*_INSTALLED, "additionalmodules")
    return any(isinstance(x, Record) and x.find(*marks) is not None for x in entries)


def _structure(top: Record) -> Record:
    for key in ("network", "networkstructure"):
        top = inner if isinstance(inner := top.find(key), Record) else top
    return top


def parse(source: Source, top: Record) -> Instance:
    instance = Instance(source)
    top = inner if isinstance(inner := top.find("network"), Record) else top
    for holder in (top, top.find("meta", "metadata", "graph")):
        if isinstance(holder, Record) and isinstance(
            unit := holder.find("unit", "capacityunit"), str
        ):
            instance.unit = (holder.line, unit) if unit else None
    network = _structure(top)
    for key, node in section(source, network, "nodes"):
        name = node.find("id", "name") if isinstance(node, Record) else node
        at = point_in(node) if isinstance(node, Record) else None
        instance.nodes.append((getattr(node, "line", network.line), key or key_of(name), at))
    for link in _entries(source, network, "links", "edges"):
        installed = link.find(*_INSTALLED)
        installed = installed.find("capacity") if isinstance(installed, Record) else installed
        instance.links.append((link.line, *ends_of(link), str(installed or 0).strip()))
    for demand in _entries(source, top, "demands") if top.find("demands") else ():
        amount = key_of(demand.find("demandvalue", "value", "demand"))
        longest = key_of(demand.find("maxpathlength"))
        instance.demands.append((demand.line, *ends_of(demand), amount, longest))
    return instance


def _entries(source: Source, parent: Record, *keys: str) -> list[Record]:
    entries = [entry for _, entry in section(source, parent, *keys)]
    if not all(isinstance(entry, Record) for entry in entries):
        raise source.error(parent.line, f'expected objects under "{keys[0]}"')
    return entries
