"""Ready-made networks. Each is a Mininet ``Topo``, so ``bw`` is in Mbit/s; None is unshaped."""

from collections.abc import Iterable, Mapping
from itertools import pairwise, product

from mininet.topo import Topo

__all__ = ["fat_tree", "from_links", "line", "ring", "three_paths"]

SHORT, WIDE, LONG = ["s1", "s2"], ["s1", "s3", "s2"], ["s1", "s4", "s5", "s2"]
"""The ways through :func:`three_paths`."""


def from_links(
    links: Iterable[tuple[str, str, float | None]],
    hosts: Mapping[str, str],
    host_bw: float | None = 1000,
) -> Topo:
    """Build a network from ``(switch, switch, bw)`` triples and a map from host to switch.

    A pair given twice gets parallel links. Ports count from 1 in the order given, hosts first.
    """
    links = list(links)
    network = Topo()
    for switch in dict.fromkeys([*hosts.values(), *(end for link in links for end in link[:2])]):
        network.addSwitch(switch)
    for host, switch in hosts.items():
        network.addLink(network.addHost(host), switch, bw=host_bw)
    for one, other, bw in links:
        network.addLink(one, other, bw=bw)
    return network


def three_paths() -> Topo:
    """Three ways from s1 to s2: the shortest is the narrowest.

    ::

        h1, h3 - s1 ---------- 10 ---------- s2 - h2, h4
                  |--- 100 --- s3 --- 100 ---|
                  '- 60 - s4 - 60 - s5 - 60 -'
    """
    short = [("s1", "s2", 10)]
    wide = [("s1", "s3", 100), ("s3", "s2", 100)]
    long = [("s1", "s4", 60), ("s4", "s5", 60), ("s5", "s2", 60)]
    return from_links(short + wide + long, {"h1": "s1", "h2": "s2", "h3": "s1", "h4": "s2"})


def line(length: int = 2, bw: float | None = 100) -> Topo:
    """Switches s1 to s<length> in a row, with h1 and h3 on the first, h2 and h4 on the last."""
    row = [f"s{number}" for number in range(1, length + 1)]
    hosts = {"h1": row[0], "h2": row[-1], "h3": row[0], "h4": row[-1]}
    return from_links([(one, other, bw) for one, other in pairwise(row)], hosts)


def ring(size: int = 4, bw: float | None = 100) -> Topo:
    """Switches s1 to s<size> in a circle, with host hN on switch sN."""
    numbers = range(1, size + 1)
    links = [(f"s{number}", f"s{number % size + 1}", bw) for number in numbers]
    return from_links(links, {f"h{number}": f"s{number}" for number in numbers})


def fat_tree(k: int = 4, bw: float | None = 100, hosts: int | None = None) -> Topo:
    """A fat tree of k pods. Edge switches are numbered first, then aggregation, then core.

    The hosts, k^3/4 unless given, are spread evenly over the edge switches in order, so the
    first and the last are in different pods.
    """
    if k < 2 or k % 2:
        raise ValueError(f"a fat tree needs an even k of 2 or more, not {k}")
    half = k // 2
    edges = k * half
    links = []
    for pod, column, other in product(range(k), range(half), range(half)):
        aggregation = f"s{edges + pod * half + column + 1}"
        links.append((f"s{pod * half + other + 1}", aggregation, bw))
        links.append((aggregation, f"s{2 * edges + column * half + other + 1}", bw))
    count = edges * half if hosts is None else hosts
    return from_links(links, {f"h{i + 1}": f"s{i * edges // count + 1}" for i in range(count)})
