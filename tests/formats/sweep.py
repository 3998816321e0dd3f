"""Read other people's networks, and compare what was read with a second reading.

    python -m tests.formats.sweep FOLDER

The second reading is networkx's, that of the file's twin in another format, or the file's own
rows. The status is 1 if any file fails.
"""

import argparse
import json
import re
import sys
import warnings
from collections import Counter
from pathlib import Path

import networkx as nx

from tests.formats.networks import arcs
from topology.formats import FormatWarning, load, load_demands
from topology.names import find_node

BUNDLE = re.compile(r"\d ?x|x ?\d")
"""A label such as 10GEx24, whose LinkSpeedRaw may be that of one member."""


class Mismatch(Exception):
    pass


def same(what, ours, theirs):
    if ours != theirs:
        raise Mismatch(f"{what} differ")


def read(path):
    return load(path, default_capacity=1)


def compare_with_networkx(net, graph):
    same("the numbers of nodes, ours and networkx's,", len(net.nodes), len(graph))
    node = dict(zip(graph, net.nodes, strict=True))
    edges = graph.to_directed().edges(data=True)
    links = [(node[a], node[b], data) for a, b, data in edges if a != b]
    ends = Counter(arc[:2] for arc in arcs(net))
    same("our links and networkx's", ends, Counter(link[:2] for link in links))
    stated = Counter(
        (a, b, data["LinkSpeedRaw"])
        for a, b, data in links
        if "LinkSpeedRaw" in data and not BUNDLE.search(data.get("LinkLabel", ""))
    )
    same("our capacities and LinkSpeedRaw", stated & Counter(arcs(net)), stated)


def check_gml(path):
    net = read(path)
    if (twin := path.with_suffix(".graphml")).exists():
        other = read(twin)
        same(f"its nodes and {twin.name}'s", (net.nodes, net.names), (other.nodes, other.names))
        same(f"its links and {twin.name}'s", arcs(net), arcs(other))


def check_graphml(path):
    compare_with_networkx(read(path), nx.read_graphml(path, force_multigraph=True))


def check_node_link(path):
    net, data = read(path), json.loads(path.read_bytes())
    key = "edges" if "edges" in data else "links"
    compare_with_networkx(net, nx.node_link_graph(data, edges=key))


def check_sndlib(path):
    net, demands = read(path), load_demands(path)
    ends = {end for demand in demands for end in (demand.src, demand.dst)}
    same("the demands' ends and the nodes", ends & set(net.nodes), ends)
    if (twin := path.with_suffix(".txt")).exists():
        same(f"its links and {twin.name}'s", arcs(net), arcs(read(twin)))
        same(f"its demands and {twin.name}'s", demands, load_demands(twin))


def repetita_rows(path, section):
    """The first numbers of each row of a file's last section: two nodes, and what follows."""
    lines = path.read_text().partition(section)[2].strip().splitlines()[2:]
    return [[int(word) for word in line.split()[1:5]] for line in lines]


def check_repetita(path):
    net = load(path)
    rows = repetita_rows(path, "EDGES")
    stated = [(net.nodes[a], net.nodes[b], 1000 * kbps) for a, b, _, kbps in rows if a != b]
    same("our links and the file's rows", arcs(net), sorted(stated))
    for matrix in sorted(path.parent.glob("*.demands")):
        if matrix.name.startswith(f"{path.stem}."):
            demands = load_demands(matrix)
            ours = [(find_node(net, d.src), find_node(net, d.dst), d.rate) for d in demands]
            rows = repetita_rows(matrix, "DEMANDS")
            stated = [(net.nodes[a], net.nodes[b], 1000 * k) for a, b, k in rows if a != b and k]
            same(f"our demands and the rows of {matrix.name}", ours, stated)


CHECKS = {
    ".gml": check_gml,
    ".graphml": check_graphml,
    ".json": check_node_link,
    ".xml": check_sndlib,
    ".graph": check_repetita,
}


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="python -m tests.formats.sweep")
    parser.add_argument("folder", type=Path, help="searched with its subfolders")
    folder = parser.parse_args(arguments).folder
    paths = sorted(path for path in folder.rglob("*") if path.suffix in CHECKS)
    if not paths:
        parser.error(f"no file in {folder} ends in {', '.join(CHECKS)}")
    failed = 0
    for path in paths:
        try:
            with warnings.catch_warnings(action="ignore", category=FormatWarning):
                CHECKS[path.suffix](path)
        except Exception as error:  # a reader's crash is a finding too, and the sweep goes on
            failed += 1
            print(f"{path}: {type(error).__name__}: {error}")
    print(f"{len(paths) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
