"""Every option of every demand, where they are few."""

import itertools
from collections.abc import Iterator

import networkx

from controller.model.elements import Path
from controller.model.flow import Placement
from controller.routing.joint.demand import Option
from controller.routing.joint.finder import has_room
from controller.routing.joint.packing import Packing
from controller.routing.spec import touches

MAX_SWITCHES, MAX_LINKS, MAX_DEMANDS = 10, 48, 24
MAX_PATHS, MAX_OPTIONS = 150, 1000
"""The most paths to list for one demand, and the most options for all together."""


def every_option(packing: Packing) -> list[tuple[int, Option]] | None:
    """None if there are too many. A flow across routers gets only the options found so far."""
    network, demands = packing.finder.router.network, packing.demands
    is_small = len(network.switches) <= MAX_SWITCHES and packing.finder.between <= MAX_LINKS
    if not is_small or len(demands) > MAX_DEMANDS:
        return None
    graph = networkx.MultiDiGraph()
    graph.add_nodes_from(network.switches)
    for dpid, links in network.out.items():
        graph.add_edges_from((dpid, far, link, {}) for link, far in links.items())
    options: list[tuple[int, Option]] = []
    for number, (spec, *_) in enumerate(demands):
        found = networkx.all_simple_edge_paths(graph, spec.src.dpid, spec.dst.dpid)
        paths = [tuple(x for _, _, x in each) for each in itertools.islice(found, MAX_PATHS + 1)]
        if len(paths) > MAX_PATHS:
            return None
        options += ((number, option) for option in _options(packing, number, paths))
        if len(options) > MAX_OPTIONS:
            return None
    return options


def _options(packing: Packing, number: int, paths: list[Path]) -> Iterator[Option]:
    finder, router, chosen = packing.finder, packing.finder.router, packing.chosen[number]
    spec, _, present = packing.demands[number]
    paths = [path for path in paths if not any(touches(link, spec.closed) for link in path)]
    pairs = _disjoint(paths) if spec.protect and paths != [()] else ((path, ()) for path in paths)
    placements = (Placement(spec.src, spec.dst, *pair) for pair in pairs)
    allowed = (each for each in placements if router.fits(spec, each, router.capacity))
    for placement in dict.fromkeys((present, chosen and chosen.placement, *allowed)):
        if placement and has_room(option := finder.option(number, placement), packing.residual):
            yield option


def _disjoint(paths: list[Path]) -> Iterator[tuple[Path, Path]]:
    for links in paths:
        used = {*links, *(link.reverse for link in links)}
        yield from ((links, backup) for backup in paths if used.isdisjoint(backup))
