"""A saved answer of the controller's ``GET /v1/topology``."""

import re
from collections.abc import Sequence

from topology.formats.attributes import link_of, names_of, values_of
from topology.formats.coordinates import point_in
from topology.formats.draft import Draft
from topology.formats.json_tree import Record, records
from topology.formats.source import Source
from topology.network import Network

_MEASURES = ("capacity_bps", "latency_ms", "cost", "risks")


class SavedTopology(Network):
    """A network whose nodes are dpids. ``ports`` holds each edge's port numbers, at its source
    and its destination, or is empty if the file does not tell every link by them."""

    def __init__(self, net: Network, ports: Sequence[tuple[int, int]]) -> None:
        super().__init__(net.edges, net.nodes, net.names, net.coordinates)
        self.has_costs, self.risks = net.has_costs, net.risks
        links = {(edge.src, edge.dst, pair) for edge, pair in zip(self.edges, ports, strict=False)}
        self.ports = tuple(ports) if len(links) == len(self.edges) else ()


class _Draft(Draft):
    def __init__(self, source: Source) -> None:
        super().__init__(source)
        self.ports: list[tuple[int, int]] = []

    def network(self) -> Network:
        net = super().network()
        is_whole = len(self.ports) == len(net.edges) and self._source.hints.directed is not False
        return SavedTopology(net, self.ports if is_whole else ())


def is_snapshot(top: Record) -> bool:
    switches = top.find("switches")
    return isinstance(switches, list) and all(isinstance(each, Record) for each in switches)


def read_network(source: Source, top: Record) -> Draft:
    draft = _Draft(source)
    for switch in records(source, top, "switches"):
        dpid = _dpid(source, switch.line, switch)
        draft.add_node(switch.line, dpid, name=names_of(switch)[0], at=point_in(switch))
    for link in records(source, top, "links"):
        state = str(link.find("state") or "up").lower()
        if state in ("down", "damped"):
            source.note(link.line, f"link that is {state} left out")
        elif state == "up":
            src, dst = (_dpid(source, link.line, link.find(end)) for end in ("src", "dst"))
            given = [(key, link.find(key.replace("_", ""))) for key in _MEASURES]
            values = values_of(source, link.line, given)
            draft.links.append(link_of(link.line, src, dst, values, directed=True))
            near, far = _port(link.find("src")), _port(link.find("dst"))
            if near is not None and far is not None and src != dst:
                draft.ports.append((near, far))
        else:
            raise source.error(link.line, f"state {state[:40]!r} is not up, down or damped")
    return draft


def _dpid(source: Source, line: int, holder: object) -> str:
    dpid = holder.find("dpid") if isinstance(holder, Record) else None
    if not isinstance(dpid, str) or not re.fullmatch("[0-9a-fA-F]{16}", dpid.strip()):
        raise source.error(line, f'expected a "dpid" of 16 hex digits in {str(holder)[:80]}')
    return dpid.strip().lower()


def _port(holder: object) -> int | None:
    port = str(holder.find("port")) if isinstance(holder, Record) else ""
    return int(port) if re.fullmatch("[0-9]{1,10}", port) else None
