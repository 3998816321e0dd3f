"""ONOS's JSON: a network configuration, a list of devices and links, or an answer of its REST API.

A link ends at connect points such as ``of:0000000000000001/2``, a device and its port.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from topology.formats.attributes import link_of, values_of
from topology.formats.coordinates import point_in
from topology.formats.draft import Draft
from topology.formats.json_tree import Record, section
from topology.formats.source import Source

_MARK = re.compile(
    r'"(?:of|device|netconf|null|p4rt|gnmi):[^"]{1,100}/[0-9[]|"device"\s*:\s*"[a-z0-9]+:'
)
_POINT = r"(.{1,200}?)/([0-9]+|\[[^\]]*\]\([0-9]+\))"
_UNITS = {"bandwidth": "Mbit/s", "latency": "ns", "delay": "s"}

ConnectPoint = tuple[str, ...]


def is_onos(source: Source, top: Record) -> bool:
    return top.find("nodes", "elements") is None and _MARK.search(source.text) is not None


def read_network(source: Source, top: Record) -> Draft:
    draft = Draft(source)
    banned = set()
    for key, device in _entries(source, top, "devices") if top.find("devices") else ():
        settings = _settings(device)
        key = key or str(device.find("uri", "id") or "")
        if settings.get("allowed") is False:
            banned.add(key)
        else:
            name = str(settings.get("name") or "")
            draft.add_node(device.line, key, name, at=point_in(settings))
    links = [(*_ends(source, *x), x[1]) for x in _entries(source, top, "links", "edges")]
    listed = {(src, dst) for src, dst, _ in links}
    for src, dst, link in links:
        settings = _settings(link)
        is_out = settings.get("allowed") is False or link.find("state") == "INACTIVE"
        if is_out or banned & {src[0], dst[0]}:
            source.note(link.line, "link that is inactive or not allowed left out")
            continue
        values = values_of(source, link.line, settings.items())
        for name, key in (("capacity", "bandwidth"), ("delay", "latency"), ("delay", "delay")):
            is_given = name == "capacity" and source.hints.unit
            if name in values and not is_given and values[name].text == str(settings.get(key)):
                values[name] = replace(values[name], unit=values[name].unit or _UNITS[key])
        # The REST API lists each direction that works. A configuration may list only one.
        is_one_way = (dst, src) in listed or link.find("state") is not None
        is_one_way |= settings.get("bidirectional") is False
        draft.links.append(link_of(link.line, src[0], dst[0], values, is_one_way))
    draft.add_ends()
    return draft


def _entries(source: Source, top: Record, *keys: str) -> Iterator[tuple[str | None, Record]]:
    for key, entry in section(source, top, *keys):
        if not isinstance(entry, Record):
            raise source.error(top.line, f'expected objects under "{keys[0]}"')
        yield key, entry


def _settings(entry: Record) -> dict[str, object]:
    holders = (
        x for x in (entry, *map(entry.find, ("annotations", "basic"))) if isinstance(x, Record)
    )
    return {key: value for holder in holders for key, value in holder.items()}


def _ends(source: Source, key: str | None, link: Record) -> tuple[ConnectPoint, ConnectPoint]:
    """A configuration has both connect points in the link's key."""
    ends = (link.find("src"), link.find("dst"))
    texts = (f"{x.find('device')}/{x.find('port')}" if isinstance(x, Record) else x for x in ends)
    both = key or "-".join(map(str, texts))
    if not (found := re.fullmatch(f"{_POINT}-{_POINT}", both)):
        raise source.error(link.line, f"expected two ends like DEVICE/PORT, found {both[:80]!r}")
    return found.groups()[:2], found.groups()[2:]
