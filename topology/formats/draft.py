"""A network as a file describes it, and the step from there to a Network."""

from collections import Counter

from topology.formats import direction, node_names
from topology.formats.decoding import CONTROL
from topology.formats.hints import NO_COLUMN
from topology.formats.link import Link
from topology.formats.source import Source
from topology.network import Edge, Network, Node, Point
from topology.rates import format_rate


class Draft:
    """The nodes and links read so far. Every format fills one."""

    def __init__(self, source: Source) -> None:
        self.links: list[Link] = []
        self.is_drawing = False
        """Whether its arrows may be no more than the drawing program's default."""
        self._source = source
        self._labels: dict[str, str] = {}
        self._names: dict[str, str] = {}
        self._points: dict[str, Point] = {}

    def __len__(self) -> int:
        return len(self._labels)

    def __contains__(self, key: str) -> bool:
        return key in self._labels

    def add_node(
        self, line: int, key: str, label: str = "", name: str = "", at: Point | None = None
    ) -> None:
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
        if at:
            self._points[key] = at

    def add_ends(self) -> None:
        """For files that list no nodes: add those that the links name, in their order."""
        lines: dict[str, int] = {}
        for link in self.links:
            for end in (link.src, link.dst):
                if end and end not in self._labels:
                    self.add_node(link.line, end)
                    lines[end] = link.line
        node_names.refuse_ports(self._source, self.links)
        node_names.doubt_spellings(self._source, lines)

    def settled_links(self) -> list[Link]:
        """Return the links that count, each with a direction. Some may lack a capacity."""
        source, hints = self._source, self._source.hints
        if not self._labels:
            raise source.error(None, "no nodes or links in the file")
        for name, choice in hints.columns().items():
            if choice not in (None, NO_COLUMN) and name not in source.chosen:
                raise source.error(
                    None, f"--{name}-column {choice} names no column or attribute{self._unread()}"
                )
        links = []
        for link in self.links:
            for end in (link.src, link.dst):
                if end not in self._labels:
                    cause = f"ends at {end!r}, which is not a node" if end else "lacks an end"
                    raise source.error(link.line, f"a link {cause}")
            if link.src == link.dst:
                source.note(link.line, "link from a node to itself left out")
            else:
                links.append(link)
        if hints.capacity == NO_COLUMN or all(link.capacity == 0 for link in links):
            links = [link._replace(capacity=None) for link in links]
        if hints.delay == NO_COLUMN:
            links = [link._replace(delay_ms=None) for link in links]
        links = direction.settle(source, links, self.is_drawing)
        for link in links:
            if link.capacity == 0:
                source.note(link.line, "link with a capacity of zero left out")
        links = [link for link in links if link.capacity != 0]
        self._doubt_delays(links)
        return self._with_costs(links)

    def _doubt_delays(self, links: list[Link]) -> None:
        source = self._source
        if any(link.delay_ms is not None for link in links):
            for link in links:
                if link.delay_ms is None:
                    source.note(link.line, "link without a delay, where others have one")
            for link in links:
                if link.delay_ms == 0:
                    source.note(link.line, "delay of zero read as 1 ns, as a cost is positive")

    def _with_costs(self, links: list[Link]) -> list[Link]:
        source = self._source
        if all(link.cost is None for link in links):
            return links
        unfit = next((link for link in links if link.cost == 0), None)
        if source.hints.cost == NO_COLUMN or unfit:
            if unfit and source.hints.cost is None:
                source.note(unfit.line, "weights ignored, as one is not clearly positive")
            return [link._replace(cost=None) for link in links]
        if source.hints.cost is None:
            source.assume("weights are the links' costs, unless --cost-column none is given")
        for link in links:
            if link.cost is None:
                source.note(link.line, "link without a cost, where others have one")
        return links

    def network(self) -> Network:
        links = self.settled_links()
        nodes: dict[str, Node] = dict(self._distinct_labels())
        has_costs = any(link.cost for link in links)
        edges: list[Edge] = []
        risks: dict[int, tuple[str, ...]] = {}
        for link in links:
            capacity = link.capacity or self.fill_gap(link, links)
            src, dst = nodes[link.src], nodes[link.dst]
            delay = 1e-6 if link.delay_ms == 0 else link.delay_ms
            cost = link.cost if has_costs else delay
            for ends in [(src, dst)] if link.directed else [(src, dst), (dst, src)]:
                if link.risks:
                    risks[len(edges)] = link.risks
                edges.append(Edge(*ends, capacity, cost, delay))
        names = {nodes[key]: name for key, name in self._names.items()}
        is_placed = len(set(self._points.values())) > 1  # generators put every node at 0, 0
        points = {nodes[key]: point for key, point in self._points.items() if is_placed}
        net = Network(edges, nodes.values(), names, points)
        net.has_costs = has_costs  # even where each happens to equal the delay
        net.risks = risks
        return net

    def fill_gap(self, gap: Link, links: list[Link]) -> int:
        if (default_capacity := self._source.hints.default_capacity) is None:
            count = sum(link.capacity is None for link in links)
            label = f", labelled {gap.label[:60]!r}" if gap.label else ""
            # A misspelt column is the usual reason for a file that is all gaps.
            advice = [self.advice_on_gaps(links), *self._source.notes() * (count == len(links))]
            raise self._source.error(
                gap.line,
                f"no capacity for {count} of {len(links)} links, the first from "
                f"{self._names[gap.src]!r} to {self._names[gap.dst]!r}{label}: "
                + "; ".join(advice),
            )
        self._source.note(gap.line, f"default capacity of {format_rate(default_capacity)} used")
        return default_capacity

    def advice_on_gaps(self, links: list[Link]) -> str:
        advice = "give them one with --default-capacity RATE"
        if self._source.unread and not any(link.capacity for link in links):
            return f"{advice}, or name it with --capacity-column{self._unread()}"
        return advice

    def _unread(self) -> str:
        names = ", ".join(repr(name[:40]) for name in list(self._source.unread)[:8])
        return f": the links have {names}" if names else ""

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
