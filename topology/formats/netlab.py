"""A netlab topology, as it is written. netlab's own library would run the file's plugins."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from topology.formats.attributes import link_of, values_of
from topology.formats.draft import Draft
from topology.formats.json_tree import Record, section
from topology.formats.source import Source

Settings: TypeAlias = dict[str, Any]
"""Attributes by their dotted names, such as ``ospf.cost``."""
End: TypeAlias = tuple[str, Settings]

_SHAPED = {"tc.rate": "bandwidth", "tc.delay": "delay"}


def read_network(source: Source, top: Record) -> Draft:
    if any(key.partition(".")[0] in ("components", "fabric") for key in top):
        cause = "netlab makes some of these nodes and links itself, from components or a plugin"
        raise source.error(None, f"{cause}: list them under nodes and links")
    if not source.hints.unit:
        source.stated_units["rate"] = "kbit/s"
    draft = Draft(source)
    for key, node in section(source, top, "nodes"):
        name = key or (node.find("name") if isinstance(node, Record) else node)
        draft.add_node(getattr(name, "line", top.line), str(name or ""))
    lans = 0
    for line, ends, shared in _links(draft, top.line, _listed(top.find("links")), {}):
        if str(shared.get("disable")).lower() in ("true", "yes") or shared.get("type") == "tunnel":
            source.note(line, "tunnel or disabled link left out")
        elif not ends:
            raise source.error(line, "a link names none of the nodes: write it like r1-r2")
        elif len(ends) == 1 and ends[0][0] in draft:
            source.note(line, "link with only one of the nodes left out")
        elif len(ends) <= 2:
            _join(source, draft, line, ends[0], ends[-1], shared)
        else:
            lan = f"LAN {(lans := lans + 1)}"
            source.note(line, "link of more than two nodes read as a switch between them")
            draft.add_node(line, lan)
            for end in ends:
                _join(source, draft, line, end, (lan, {}), shared)
    return draft


def _join(source: Source, draft: Draft, line: int, a: End, b: End, shared: Settings) -> None:
    """What an interface sets holds for the direction that leaves it."""
    halves = []
    for (src, own), (dst, _) in ((a, b), (b, a)):
        settings = shared | own
        settings |= {_SHAPED[key]: settings.pop(key) for key in _SHAPED if key in settings}
        halves.append(link_of(line, src, dst, values_of(source, line, settings.items()), True))
    is_symmetric = halves[1]._replace(src=a[0], dst=b[0]) == halves[0]
    draft.links += [halves[0]._replace(directed=False)] if is_symmetric else halves


def _listed(links: object) -> list[object]:
    """The list of links may be divided under headings."""
    if isinstance(links, Record):
        return [link for part in links.values() for link in _listed(part)]
    return links if isinstance(links, list) else [links] if links else []


def _links(
    draft: Draft, line: int, links: list[object], inherited: Settings
) -> Iterator[tuple[int, list[End], Settings]]:
    for link in links:
        if not isinstance(link, Record):
            is_pair = isinstance(link, str) and link not in draft
            names = link if isinstance(link, list) else str(link).split("-") if is_pair else [link]
            first = link[0] if isinstance(link, list) and link else link
            yield getattr(first, "line", line), [(str(x).strip(), {}) for x in names], inherited
            continue
        ends: dict[str, Settings] = {}
        shared = dict(inherited)
        for key, value in _dotted(link).items():
            node, _, rest = key.partition(".")
            if node in draft:
                ends.setdefault(node, {})[rest] = value
            else:
                shared[key] = value
        if members := shared.pop("members", None) or shared.pop("lag.members", None):
            yield from _links(draft, link.line, _listed(members), shared)
            continue
        listed = [_interface(x) for x in _listed(shared.pop("interfaces", None))]
        yield link.line, [*ends.items(), *listed], shared


def _interface(entry: object) -> End:
    if isinstance(entry, Record):
        return str(entry.find("node") or ""), _dotted(entry)
    return str(entry), {}


def _dotted(record: Mapping[str, Any], prefix: str = "") -> Settings:
    """netlab takes ``a.b: 1`` and ``a: {b: 1}`` alike."""
    flat: Settings = {}
    for key, value in record.items():
        is_nested = isinstance(value, Record) and value
        flat |= _dotted(value, f"{prefix}{key}.") if is_nested else {f"{prefix}{key}": value}
    return flat
