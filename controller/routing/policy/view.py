"""What a policy sees: a network that it can read but not change.

Switches go by name. Hosts and their links are left out, since no choice of path avoids them.
"""

import itertools
import reprlib
from collections.abc import Iterable
from typing import TYPE_CHECKING

from controller.model import elements
from controller.routing.k_shortest import shortest_paths
from controller.routing.policy.question import Demand, PolicyError, Question

if TYPE_CHECKING:
    import networkx
    import numpy as np
    from numpy.typing import NDArray

FIGURES = (
    *("capacity_bps", "reserved_bps", "available_bps", "utilisation"),
    *("load_bps", "cost", "latency_ms"),
)


class Link:
    """One direction of a cable."""

    __slots__ = ("_question", "key")

    def __init__(self, question: Question, key: elements.Link) -> None:
        self._question, self.key = question, key

    def __repr__(self) -> str:
        return f"<{self.src}:{self.key.src.port} > {self.dst}:{self.key.dst.port}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Link) and other.key == self.key

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def src(self) -> str:
        return self._question.layout.names[self.key.src.dpid]

    @property
    def dst(self) -> str:
        return self._question.layout.names[self.key.dst.dpid]

    @property
    def capacity_bps(self) -> int:
        return self._question.network.capacity[self.key]

    @property
    def reserved_bps(self) -> int:
        """By other flows, at the fullest moment of the demand's window."""
        return self.capacity_bps - self._question.loads.free(self.key)

    @property
    def available_bps(self) -> int:
        """What is left. For a demand that reserves nothing, other such traffic is taken off too."""
        return self._question.available(self.key)

    @property
    def utilisation(self) -> float:
        """Reserved and unreserved rates, as a share of the capacity. It can exceed 1."""
        return self._question.utilisation(self.key)

    @property
    def load_bps(self) -> float | None:
        """What the counters last showed, if anything. Offline, the rates up to the capacity."""
        return self._question.loads.measured(self.key)

    @property
    def cost(self) -> float:
        return self._question.network.cost(self.key)

    @property
    def latency_ms(self) -> float | None:
        return self._question.network.known_latency(self.key)


class Route:
    """A path. Its ``available_bps`` and ``utilisation`` are those of its worst link."""

    __slots__ = ("_question", "keys")

    def __init__(self, question: Question, keys: elements.Path) -> None:
        self._question, self.keys = question, keys

    def __repr__(self) -> str:
        return f"<{' > '.join(self.switches)}>"

    @property
    def links(self) -> list[Link]:
        return [Link(self._question, key) for key in self.keys]

    @property
    def switches(self) -> list[str]:
        links = self.links
        return [links[0].src, *(link.dst for link in links)]

    @property
    def hops(self) -> int:
        return len(self.keys)

    @property
    def cost(self) -> float:
        return sum(map(self._question.network.cost, self.keys))

    @property
    def latency_ms(self) -> float | None:
        network = self._question.network
        is_known = None not in map(network.known_latency, self.keys)
        return network.path_latency(self.keys) if is_known else None

    @property
    def available_bps(self) -> int:
        return min(map(self._question.available, self.keys))

    @property
    def utilisation(self) -> float:
        return max(map(self._question.utilisation, self.keys))

    def utilisation_with(self, rate_bps: int) -> float:
        """What it would be with so much more on each link."""
        utilisation = self._question.utilisation
        return max([utilisation(key, rate_bps) for key in self.keys])


class Network:
    """The network as one demand finds it. It is valid only during the policy's call.

    To ask about other ends or another rate, pass ``demand._replace(...)``.
    """

    def __init__(self, question: Question) -> None:
        self._question = question

    @property
    def switches(self) -> list[str]:
        return list(self._question.layout.dpids)

    @property
    def links(self) -> list[Link]:
        return [Link(self._question, key) for key in self._question.layout.links]

    def routes(self, demand: Demand, k: int = 1) -> list[Route]:
        """Up to ``k`` routes that fit, shortest first by the demand's metric."""
        asked = self._question.about(demand)
        usable, spec = asked.usable, asked.spec
        paths, are_all = asked.layout.candidates(spec)
        fitting = (x for x in paths if not demand.reserve or min(map(usable, x)) >= spec.rate)
        if len(found := list(itertools.islice(fitting, k))) < k and not are_all:
            found = list(itertools.islice(shortest_paths(asked.router, spec, usable), k))
        return [Route(asked, path) for path in found]

    def shortest(
        self, demand: Demand, *, available_bps: int = 0, cheapest_by: str | None = None
    ) -> Route | None:
        """The shortest route that fits, and of several the widest. It can be held to links that
        have ``available_bps``, and to those that ``next_hops`` gives by ``cheapest_by``."""
        asked = self._question.about(demand)
        router, spec, usable = asked.router, asked.spec, asked.usable
        if spec.protect and available_bps <= spec.rate and not cheapest_by:
            pair = router.find(spec, asked.residual)
            return Route(asked, pair.links) if pair else None
        cheapest = asked.equal_cost(cheapest_by) if cheapest_by else None

        def narrowed(link: elements.Link) -> int:
            if cheapest is not None and link not in cheapest:
                return 0
            return usable(link) and asked.available(link) if is_by_load else usable(link)

        is_by_load = available_bps and not demand.reserve
        spec = spec._replace(rate=available_bps) if available_bps > spec.rate else spec
        room = narrowed if cheapest_by or is_by_load else usable
        path = router.shortest(spec, room, by_table=False)
        return Route(asked, path) if path else None

    def next_hops(self, demand: Demand, switch: str, by: str = "cost") -> list[Link]:
        """The links from this switch that lie on a cheapest path to the demand's ``dst``, however
        full they are: what a routing protocol would install.

        ``by`` can also be ``hops`` or ``inverse_bandwidth``.
        """
        asked = self._question.about(demand)
        leaving = asked.equal_cost(by).intersection(asked.network.out[asked.dpid(switch)])
        return [Link(asked, key) for key in sorted(leaving, key=lambda x: (x.dst.dpid, x))]

    def route(self, demand: Demand, steps: Iterable[str] | Iterable[Link]) -> Route | None:
        """The route along these switches or links, or None if it does not fit."""
        asked = self._question.about(demand)
        try:
            asked.check(path := path_of(asked, list(steps)))
        except PolicyError:
            return None
        return Route(asked, path)

    def graph(self) -> "networkx.DiGraph[str]":
        """A new graph, whose edges bear the links' figures, and ``fits``. Of parallel links it has
        the one that a list of switches would get."""
        import networkx

        graph: networkx.DiGraph[str] = networkx.DiGraph()
        graph.add_nodes_from(self.switches)
        for link in self._one_for_each_pair():
            figures = {name: getattr(link, name) for name in FIGURES}
            graph.add_edge(link.src, link.dst, fits=self._question.fits(link.key), **figures)
        return graph

    def array(self, figure: str) -> "NDArray[np.float64]":
        """One figure of each of ``links``, with NaN where it is unknown."""
        import numpy as np

        return np.array([getattr(link, figure) for link in self.links], float)

    def matrix(self, figure: str) -> "NDArray[np.float64]":
        """The same from each of ``switches`` to each, with NaN also where there is no link."""
        import numpy as np

        numbers = {name: number for number, name in enumerate(self.switches)}
        matrix = np.full((len(numbers), len(numbers)), np.nan)
        for link in self._one_for_each_pair():
            matrix[numbers[link.src], numbers[link.dst]] = getattr(link, figure)
        return matrix

    def _one_for_each_pair(self) -> list[Link]:
        pairs = dict.fromkeys((link.src, link.dst) for link in self.links)
        return [Link(self._question, self._question.link_between(*pair)) for pair in pairs]


def path_of(question: Question, answer: object) -> elements.Path:
    """The links that a policy's answer names."""
    if isinstance(answer, Route):
        return tuple(answer.keys)
    if isinstance(answer, list | tuple) and answer:
        if all(isinstance(each, Link) for each in answer):
            return tuple(each.key for each in answer)
        if all(isinstance(each, str) for each in answer):
            return tuple(itertools.starmap(question.link_between, itertools.pairwise(answer)))
    shown = reprlib.repr(answer)
    raise PolicyError(f"returned {shown}, which is no route, list of switch names or None")
