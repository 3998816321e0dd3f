"""MiniEdit's ``.mn``. Its links' options are Mininet's: ``bw`` in Mbit/s, ``delay`` as for tc."""

from dataclasses import replace

from topology.formats.attributes import link_of, values_of
from topology.formats.coordinates import point_in
from topology.formats.draft import Draft
from topology.formats.json_tree import Record, records
from topology.formats.link import Link
from topology.formats.source import Source


def is_miniedit(top: Record) -> bool:
    switches = top.find("switches")
    first = switches[0] if isinstance(switches, list) and switches else None
    has_options = isinstance(first, Record) and first.find("opts") is not None
    return has_options or (switches is not None and top.find("application") is not None)


def read_network(source: Source, top: Record) -> Draft:
    switches = _names(source, top, "switches")
    hosts = _names(source, top, "hosts") if top.find("hosts") else []
    links = [_link(source, link) for link in records(source, top, "links")]
    if source.hints.default_capacity is None and any(link.capacity for link in links):
        # Hosts' links are often not shaped, which should not keep the switches from being read.
        ends = {end for link in links if link.capacity is None for end in (link.src, link.dst)}
        unshaped = ends & {host for _, host in hosts}
        for node, host in hosts:
            if host in unshaped:
                what = "host whose link has no bw left out: --default-capacity keeps it"
                source.note(node.line, what)
        hosts = [(node, host) for node, host in hosts if host not in unshaped]
        links = [link for link in links if unshaped.isdisjoint((link.src, link.dst))]
    draft = Draft(source)
    for node, name in switches + hosts:
        draft.add_node(node.line, name, at=point_in(node))
    if hosts:
        source.assume("hosts are nodes, as switches are")
    draft.links = links
    return draft


def _names(source: Source, top: Record, kind: str) -> list[tuple[Record, str]]:
    """Early versions saved no hostname, and called switch 1 s1."""
    return [
        (
            node,
            str(_options(node).get("hostname") or f"{kind[0]}{node.find('number')}").strip(),
        )
        for node in records(source, top, kind)
    ]


def _options(holder: Record) -> dict[str, object]:
    options = holder.find("opts")
    return {key.lower(): x for key, x in options.items()} if isinstance(options, Record) else {}


def _link(source: Source, link: Record) -> Link:
    values = values_of(source, link.line, _options(link).items())
    for name, unit in (("capacity", "Mbit/s"), ("delay", "us")):
        if value := values.get(name):
            values[name] = replace(value, unit=value.unit or unit)
            if name == "delay" and not value.unit and value.text[-1].isdigit():
                source.note(link.line, "delay without a unit read as microseconds, as Mininet does")
    src, dst = (str(link.find(end) or "").strip() for end in ("src", "dest"))
    return link_of(link.line, src, dst, values, directed=False)
