"""A network as a file describes it, and the step from there to a Network."""

from collections import Counter
from dataclasses import dataclass, replace

from topology.formats.source import CONTROL, Source
from topology.network import Edge, Network
from topology.rates import format_rate


@dataclass(frozen=True, slots=True)
class Link:
    """A link between two of the file's node ids. ``label`` is what it says of its speed."""

    line: int
    src: str
    dst: str
    capacity: int | None
    delay_ms: float | None = None
    directed: bool = False
    label: str = ""


class Draft:
    """The nodes and links read so far. Every format fills one."""

    def __init__(self, source: Source) -> None:
        self.links: list[Link] = []
        self._source = source
        self._labels: dict[str, str] = {}
        self._names: dict[str, str] = {}

    def add_node(self, line: int, key: str, label: str = "", name: str = "") -> None:
        """Add the node that links call ``key``, the file ``label`` and people ``name``."""
        if not key:
            raise self._source.error(line, "a node has no id")
        if key in self._labels:
            raise self._source.error(line, f"a second node has the id {key!r}")
        label = " ".join((label or key).split())
        name = " ".join(name.split()) or label
        # JSON and GML can write as escapes what may not stand in the file itself.
        if CONTROL.search(label + name):
            raise self._source.error(line, f"the name {name[:60]!r} holds a control character")
        self._labels[key], self._names[key] = label, name

    def join_directions(self) -> None:
        """Where the file leaves direction open and lists every link both ways, take it as arcs."""
        pairs = Counter((link.src, link.dst) for link in self.links if link.src != link.dst)
        if pairs and all(pairs[dst, src] == count for (src, dst), count in pairs.items()):
            self.links = [replace(link, directed=True) for link in self.links]
            self._source.note(None, "every link is listed both ways, so each is one direction")
            return
        for link in self.links:
            if link.src > link.dst and pairs[link.dst, link.src]:
                self._source.note(link.line, "link listed both ways read as two parallel links")

    def network(self, default_capacity: int | None) -> Network:
        if not self._labels:
            raise self._source.error(None, "no nodes or links in the file")
        nodes = self._distinct_labels()
        links = []
        for link in self.links:
            for end in (link.src, link.dst):
                if end not in nodes:
                    cause = f"ends at {end!r}, which is not a node" if end else "lacks an end"
                    raise self._source.error(link.line, f"a link {cause}")
            if link.src == link.dst:
                self._source.note(link.line, "link from a node to itself left out")
            else:
                links.append(link)
        if any(link.delay_ms is not None for link in links):
            for link in links:
                if link.delay_ms is None:
                    self._source.note(link.line, "link without a delay, where others have one")
        edges = []
        for link in links:
            capacity = link.capacity or self._fill_gap(link, links, default_capacity)
            src, dst = nodes[link.src], nodes[link.dst]
            cost = link.delay_ms
            if cost == 0:
                self._source.note(link.line, "delay of zero read as 1 ns, as a cost is positive")
                cost = 1e-6
            edges.append(Edge(src, dst, capacity, cost))
            if not link.directed:
                edges.append(Edge(dst, src, capacity, cost))
        return Network(edges, nodes.values(), {nodes[key]: self._names[key] for key in nodes})

    def _fill_gap(self, gap: Link, links: list[Link], default_capacity: int | None) -> int:
        if default_capacity is None:
            count = sum(link.capacity is None for link in links)
            label = f", labelled {gap.label[:60]!r}" if gap.label else ""
            # A misspelt column is the usual reason for a file that is all gaps.
            notes = self._source.summary() if count == len(links) else ""
            raise self._source.error(
                gap.line,
                f"no capacity for {count} of {len(links)} links, the first from "
                f"{self._names[gap.src]!r} to {self._names[gap.dst]!r}{label}: give them one "
                "with --default-capacity RATE (default_capacity= in Python)"
                + (f"; {notes}" if notes else ""),
            )
        self._source.note(gap.line, f"default capacity of {format_rate(default_capacity)} used")
        return default_capacity

    def _distinct_labels(self) -> dict[str, str]:
        """Return each id's node: its label, with ``@position`` where the label is repeated."""
        uses = Counter(self._labels.values())
        nodes = {}
        for position, (key, label) in enumerate(self._labels.items()):
            node = label
            while uses[node] > (node == label):
                node += f"@{position}"
            nodes[key] = node
        return nodes
