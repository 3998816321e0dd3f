"""A network's nodes and links, numbered from 0 for arrays. Nodes keep the file's order."""

import numpy as np

from controller.model.elements import Path
from controller.planning.offline import OfflineNetwork
from topology.paths.kernels import Array


class Links:
    def __init__(self, network: OfflineNetwork) -> None:
        self.dpids = list(network.switches)
        self.node_count = len(self.dpids)
        self.nodes = {dpid: number for number, dpid in enumerate(self.dpids)}
        self.all = sorted(network.capacity)
        self.numbers = {link: number for number, link in enumerate(self.all)}
        self.src = np.array([self.nodes[link.src.dpid] for link in self.all])
        self.dst = np.array([self.nodes[link.dst.dpid] for link in self.all])
        self.capacity = np.array([network.capacity[link] for link in self.all], float)
        self.delay = np.array([network.known_latency(link) or 0.0 for link in self.all]) / 1000
        """In seconds, and 0 where the file gives none."""

    def joined(self, down: frozenset[int] = frozenset()) -> Array:
        """For each source and destination, whether some path avoids the links that are down."""
        found, is_up = (
            np.eye(self.node_count, dtype=bool),
            ~np.isin(range(len(self.all)), list(down)),
        )
        found[self.src[is_up], self.dst[is_up]] = True
        for node in range(self.node_count):  # Warshall's algorithm
            found |= np.outer(found[:, node], found[node])
        return found

    def of(self, path: Path) -> list[int]:
        return list(map(self.numbers.__getitem__, path))
