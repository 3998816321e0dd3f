"""A saved answer of the controller's ``GET /v1/topology``."""

import re

from topology.formats.attributes import label_of, link_of, values_of
from topology.formats.draft import Draft
from topology.formats.json_tree import Record, records
from topology.formats.source import Source


def read_network(source: Source, top: Record) -> Draft:
    draft = Draft(source)
    for switch in records(source, top, "switches"):
        draft.add_node(switch.line, _dpid(source, switch.line, switch), name=label_of(switch))
    for link in records(source, top, "links"):
        state = str(link.find("state") or "up").lower()
        if state in ("down", "damped"):
            source.note(link.line, f"link that is {state} left out")
        elif state == "up":
            src, dst = (_dpid(source, link.line, link.find(end)) for end in ("src", "dst"))
            given = [(key, link.find(key)) for key in ("capacity_bps", "latency_ms")]
            values = values_of(source, link.line, given)
            draft.links.append(link_of(link.line, src, dst, values, directed=True))
        else:
            raise source.error(link.line, f"state {state[:40]!r} is not up, down or damped")
    return draft


def _dpid(source: Source, line: int, holder: object) -> str:
    dpid = holder.find("dpid") if isinstance(holder, Record) else None
    if not isinstance(dpid, str) or not re.fullmatch("[0-9a-fA-F]{16}", dpid.strip()):
        raise source.error(line, f'expected a "dpid" of 16 hex digits in {str(holder)[:80]}')
    return dpid.strip().lower()
