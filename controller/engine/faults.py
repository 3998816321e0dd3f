"""The places where flows lose packets, from when they are found until they prove to be sound.

A fault is shown to the router, which keeps flows away from it. No flow has to try the place again:
another application's rule is a fault for as long as it is there, and a link until a run of
full-size probes has crossed it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from controller.engine.foreign_rules import ForeignRules
from controller.engine.prober import Prober
from controller.model.elements import ETHERNET_MTU, Link, Port
from controller.model.events import Events
from controller.model.network import Network
from controller.rules import foreign
from controller.rules.items import Rule
from controller.traffic import probes

PROBE_PAUSE = 0.5
FEWEST_PROBES, MOST_PROBES = 20, 2000
EXPECTED_LOSSES = 10
"""The run is so long that a link which is no better would lose about this many of its probes."""
DOWN_FOR = 60.0
"""Seconds for which a link stays a fault while it is down. A lossy link goes down now and then."""
RELAPSE = 600.0
"""A link that fails again within so many seconds needs a run twice as long as the last."""

Place = Link | Rule
"""A link, or another application's rule."""


def part_of(place: Place) -> int | Port:
    """The switch, or the cable on a port, that a path must avoid."""
    if isinstance(place, Link):
        return place.src
    in_port = dict(place.match).get("in_port")
    return place.dpid if in_port is None else Port(place.dpid, in_port)


def describe(network: Network, place: Place) -> str:
    if isinstance(place, Link):
        return f"on link {network.describe(place)}"
    where = f"in switch {network.name(place.dpid)}"
    return f"{where}, to another application's rule: {foreign.describe(place)}"


@dataclass(slots=True)
class _Trial:
    needed: int
    crossed: int = 0  # probes in a row
    token: bytes = b""  # of the last probe
    sent_at: float = 0.0


class _Record(NamedTuple):
    needed: int
    ended_at: float


class Faults:
    def __init__(
        self, network: Network, events: Events, foreign_rules: ForeignRules, prober: Prober
    ) -> None:
        self._network = network
        self._events = events
        self._foreign = foreign_rules
        self._prober = prober
        self.places: dict[Place, dict[str, float]] = {}  # with the share that each flow lost
        self._trials: dict[Link, _Trial] = {}
        self._past: dict[Link, _Record] = {}

    def add(self, place: Place, share: float, flow_ids: Iterable[str], now: float) -> None:
        is_known = place in self.places
        self.places.setdefault(place, {}).update(dict.fromkeys(flow_ids, share))
        if is_known:
            return
        if isinstance(place, Link):
            past = self._past.pop(place, None)
            least = 2 * past.needed if past and now < past.ended_at + RELAPSE else FEWEST_PROBES
            needed = max(least, round(EXPECTED_LOSSES / share))
            self._trials[place] = _Trial(min(needed, MOST_PROBES), sent_at=now)
        self._tell(place, "loss", f"Flows lose {share:.0%} of their packets", now)

    def _end(self, place: Place, now: float) -> None:
        del self.places[place]
        if isinstance(place, Link):
            self._past[place] = _Record(self._trials.pop(place).needed, now)
        self._tell(place, "loss_ended", "Flows no longer lose packets", now)

    def _tell(self, place: Place, what: str, words: str, now: float) -> None:
        self._network.set_faulty(frozenset(map(part_of, self.places)))
        message = f"{words} {describe(self._network, place)}"
        if isinstance(place, Link):
            self._events.add(now, f"link.{what}", message, link=place)
        else:
            self._events.add(now, f"switch.{what}", message, dpid=place.dpid)

    def tick(self, now: float) -> set[Place]:
        """Return the places that have just ceased to be faults."""
        before = list(self.places)
        for place in before:
            if isinstance(place, Link):
                self._try(place, self._trials[place], now)
            elif place not in self._foreign.on.get(place.dpid, ()):
                self._end(place, now)
        return {place for place in before if place not in self.places}

    def _try(self, link: Link, trial: _Trial, now: float) -> None:
        network = self._network
        if trial.crossed >= trial.needed or now > trial.sent_at + DOWN_FOR:
            self._end(link, now)
        elif now >= trial.sent_at + PROBE_PAUSE and link in network.capacity:
            arrival = self._prober.arrival(trial.token)
            trial.crossed = trial.crossed + 1 if arrival and arrival.port == link.dst else 0
            mac, size = probes.source_mac(link.dst.dpid), network.mtu.get(link, ETHERNET_MTU)
            header = probes.sample_header({"eth_src": mac, "eth_dst": mac})
            trial.token, trial.sent_at = self._prober.send(link.src, header, size), now
