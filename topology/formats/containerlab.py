"""A containerlab topology. It has no capacities, unless a link's ``vars`` or ``labels`` do."""

from topology.formats.attributes import link_of, values_of
from topology.formats.draft import Draft
from topology.formats.json_tree import Record, records, section
from topology.formats.source import Source

_OUTSIDE = {"host", "mgmt-net", "macvlan"}


def read_network(source: Source, topology: Record) -> Draft:
    draft = Draft(source)
    for name, _ in section(source, topology, "nodes"):
        draft.add_node(getattr(name, "line", topology.line), str(name or ""))
    for link in records(source, topology, "links") if topology.find("links") else ():
        listed = link.find("endpoints") or [link.find("endpoint")]
        ends = list(map(_node, listed)) if isinstance(listed, list) else []
        if link.find("endpoint") or any(end in _OUTSIDE and end not in draft for end in ends):
            source.note(link.line, "link that leaves the lab left out")
            continue
        if len(ends) != 2:
            raise source.error(link.line, 'expected endpoints like ["r1:eth1", "r2:eth1"]')
        holders = (x for x in map(link.find, ("vars", "labels")) if isinstance(x, Record))
        values = values_of(source, link.line, (item for x in holders for item in x.items()))
        draft.links.append(link_of(link.line, ends[0], ends[1], values, directed=False))
    return draft


def _node(endpoint: object) -> str:
    if isinstance(endpoint, Record):
        return str(endpoint.find("node") or "")
    return str(endpoint or "").partition(":")[0]
