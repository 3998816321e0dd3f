"""A file of a given number of links, or of demands, in each format."""

import io
import json
import math
import random
from collections.abc import Callable, Iterable

import numpy as np
import openpyxl
from numpy.typing import NDArray

Links = list[tuple[int, int, int]]
"""Two nodes and Mbit/s."""


def links_of(count: int) -> Links:
    """Each node has two links to earlier ones."""
    chance = random.Random(count)
    nodes = (1 + number // 2 for number in range(count))
    return [(node, chance.randrange(node), chance.randrange(1, 10**4)) for node in nodes]


def _text(top: str, node: str, middle: str, link: str, end: str = "") -> Callable[[Links], bytes]:
    def write(links: Links) -> bytes:
        n, m = links[-1][0] + 1, len(links)
        lines = [top.format(n=n, m=m), *(node.format(a) for a in range(n) if node)]
        lines += [middle.format(m=m), *(link.format(*x, i=i) for i, x in enumerate(links)), end]
        return "\n".join(lines).encode()

    return write


def _json(capacity: str) -> Callable[[Links], bytes]:
    def write(links: Links) -> bytes:
        nodes = [{"id": node} for node in range(links[-1][0] + 1)]
        edges = [{"source": a, "target": b, capacity: rate} for a, b, rate in links]
        return json.dumps({"nodes": nodes, "links": edges}).encode()

    return write


def _miniedit(links: Links) -> bytes:
    switches = [{"opts": {"hostname": f"s{node}"}} for node in range(links[-1][0] + 1)]
    edges = [{"src": f"s{a}", "dest": f"s{b}", "opts": {"bw": rate}} for a, b, rate in links]
    return json.dumps({"switches": switches, "links": edges}, indent=4).encode()


def _saved_topology(links: Links) -> bytes:
    switches = [{"dpid": f"{node:016x}"} for node in range(links[-1][0] + 1)]
    edges = [{"src": switches[a], "dst": switches[b], "capacity_bps": x} for a, b, x in links]
    return json.dumps({"switches": switches, "links": edges}).encode()


def _rocketfuel(links: Links) -> bytes:
    pairs = zip(links[::2], links[1::2], strict=False)
    return "".join(f"{a} @X (2) -> <{b}> <{c}> =r r0\n" for (a, b, _), (_, c, _) in pairs).encode()


def _square(links: Links) -> NDArray[np.int64]:
    size = math.isqrt(len(links))
    matrix = np.array([rate for *_, rate in links[: size * size]]).reshape(size, size)
    np.fill_diagonal(matrix, 0)
    return matrix


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    return "\n".join(",".join(map(str, row)) for row in rows).encode()


def _labelled(links: Links) -> bytes:
    rows = [[f"s{node}", *row] for node, row in enumerate(_square(links).tolist())]
    return _csv([["", *(row[0] for row in rows)], *rows])


def _npy(links: Links) -> bytes:
    np.save(file := io.BytesIO(), _square(links))
    return file.getvalue()


def _workbook(links: Links) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [("src", "dst", "rate"), *links]:
        sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


NETWORKS: dict[str, Callable[[Links], bytes]] = {
    "edge list": _text("{n} {m}", "", "", "{} {} {}"),
    "CSV": _text("u,v,capacity", "", "", "{},{},{}"),
    "dicts": _text("", "", "", "{} {} {{'capacity': {}}}"),
    "brackets": lambda links: str(links).encode(),
    "workbook": _workbook,
    "matrix": lambda links: _csv(_square(links).tolist()),
    "labelled matrix": _labelled,
    ".npy": _npy,
    "GML": _text("graph [", "node [ id {} ]", "", "edge [ source {} target {} bw {} ]", "]"),
    "GraphML": _text(
        "<graphml><graph>",
        '<node id="{}"/>',
        "",
        '<edge source="{}" target="{}"><data key="bw">{}</data></edge>',
        "</graph></graphml>",
    ),
    "DOT": _text("graph {{", "{};", "", "{} -- {} [capacity={}];", "}"),
    "JSON": _json("capacity"),
    "MiniEdit": _miniedit,
    "saved topology": _saved_topology,
    "BRITE": _text("Nodes: ({n})", "{} 0 0", "Edges: ({m})", "{i} {} {} 1 1 {} -1 -1 E_RT U"),
    "Rocketfuel map": _rocketfuel,
    "Rocketfuel list": _text("", "", "", "A,+B{} A,+B{} {}"),
    "REPETITA": _text("NODES {n}", "n{} 0 0", "EDGES {m}", "e{i} {} {} 1 {} 1"),
    "SNDlib": _text("NODES (", "{}", ")\nLINKS (", "L{i} ( {} {} ) {} 0 0 0 ( )", ")"),
    "SNDlib XML": _text(
        "<network><networkStructure><nodes>",
        '<node id="{}"/>',
        "</nodes><links>",
        "<link><source>{}</source><target>{}</target>"
        "<preInstalledModule><capacity>{}</capacity></preInstalledModule></link>",
        "</links></networkStructure></network>",
    ),
    "SNDlib JSON": _json("pre_installed_capacity"),
}
DEMANDS: dict[str, Callable[[Links], bytes]] = {
    "demands": _text("src,dst,rate", "", "", "{},{},{}"),
    "traffic matrix": NETWORKS["matrix"],
    "flattened matrix": lambda links: _csv([_square(links).ravel().tolist()] * 3),
}
