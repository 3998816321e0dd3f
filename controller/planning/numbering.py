"""The numbers that a file's nodes get in Mininet: switch sN, its host hN, and its dpid."""

import re
from collections import Counter, defaultdict
from itertools import count
from typing import NamedTuple

from controller.model.names import parse_dpid
from topology import Network, Node

_TOO_LARGE = 10**6
"""With six digits, a switch's interfaces still have names that Linux takes."""


class Numbers(NamedTuple):
    """The two are the same except for switch s0, since Open vSwitch has no dpid 0."""

    number: int
    dpid: int


def plain_names(net: Network) -> dict[Node, str]:
    """What people call each node. A name that several nodes share will not do."""
    names = {node: net.names.get(node, str(node)) for node in net.nodes}
    uses = Counter(names.values())
    return {node: name if uses[name] == 1 else str(node) for node, name in names.items()}


def number_nodes(net: Network) -> dict[Node, Numbers]:
    """A node called 7 or s7 keeps its number, and the others count from 1 in the file's order.

    No node gets a number that stands in another's name, so neither ``7`` nor ``s7`` is ever
    another node's switch. A number that two nodes could claim goes to neither.
    """
    as_switch: defaultdict[int, set[Node]] = defaultdict(set)
    as_host: defaultdict[int, set[Node]] = defaultdict(set)
    for node in net.nodes:
        for name in (net.names.get(node, str(node)).lower(), str(node).lower()):
            if (dpid := parse_dpid(name)) is not None:
                as_switch[dpid].add(node)
            elif found := re.fullmatch("([sh])(0|[1-9][0-9]{0,8})", name):
                (as_switch if found[1] == "s" else as_host)[int(found[2])].add(node)
    claims = as_host | as_switch
    kept: dict[Node, int] = {}
    for number, nodes in claims.items():
        if len(nodes) == 1 and number < _TOO_LARGE:
            kept.setdefault(next(iter(nodes)), number)
    free = (n for n in count(1) if n not in claims)
    numbers = {node: kept[node] if node in kept else next(free) for node in net.nodes}
    # Far from the others, so that a number one past the last node's stays unknown.
    for_zero = next(n for n in count(_TOO_LARGE + len(numbers)) if n not in claims)
    return {node: Numbers(number, number or for_zero) for node, number in numbers.items()}
