"""The cables that carry broadcast and multicast: a spanning tree of each part of the network.

A port is *open* if its switch floods through it, and a cable if both its ports are. Whatever the
switches have applied so far, the open cables never make a loop, because a cable is opened only if
it makes none with all those that *may* be open. One end is enough to close a cable, so a switch
that is out of reach holds nothing up.

The tree is made of the widest cables. Those that may drop marked frames, then drained links, then
switches that are out of order, then one-way links are a last resort.
"""

from bisect import bisect_left, insort
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from controller.model.elements import Link, Port
from controller.model.network import Network

_BEYOND = -1
"""Stands for all the switches that we do not know, which may well be joined to each other."""


class _Parts:
    """Switches, in the sets that some cables join them into."""

    def __init__(self) -> None:
        self._parent: dict[int, int] = {}

    def _root(self, node: int) -> int:
        while node in self._parent:
            parent = self._parent[node]
            self._parent[node], node = self._parent.get(parent, parent), parent
        return node

    def join(self, one: int, other: int) -> bool:
        """Return False if they were joined already."""
        one, other = self._root(one), self._root(other)
        if one != other:
            self._parent[one] = other
        return one != other


@dataclass(slots=True)
class _Openings:
    """One switch's open ports, by number."""

    trunks: frozenset[int]  # those of the tree
    confirmed: frozenset[int]  # as the switch last confirmed them, with its edge ports
    possible: frozenset[int]  # the confirmed ones, and all sent since


class _Rank(NamedTuple):
    """The lowest is taken first."""

    can_close: bool  # a cable that we cannot close must be in the tree
    is_one_way: bool
    troubled: int  # how many of its switches are faulty, and so may be dead
    drained: int  # how many ends are drained; those still work
    may_drop_marks: bool
    narrowness: int
    cable: Link


class SpanningTree:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._switches: dict[int, _Openings] = {}
        self._far: dict[Port, Port] = {}  # where each port led when it last had a link
        self._ranks: dict[Link, _Rank] = {}  # of each cable, ignoring faults and drains
        self._ranked: list[_Rank] = []  # the same, sorted
        self._descent: list[Link] = []  # the tree's cables, from the root's side, parents first
        self.is_waiting = False  # for a cable to close, so that another can open

    def trunks(self, dpid: int) -> frozenset[int]:
        return self._switches[dpid].trunks

    def confirmed(self, dpid: int) -> frozenset[int]:
        return self._switches[dpid].confirmed

    def add_switch(self, dpid: int, trunks: Iterable[int], edges: Iterable[int]) -> None:
        """A switch is new to us, and has these ports open."""
        found = frozenset({*trunks, *edges})
        self._switches[dpid] = _Openings(frozenset(trunks), found, found)

    def drop_switch(self, dpid: int) -> None:
        self._switches.pop(dpid, None)
        self._far = {near: far for near, far in self._far.items() if near.dpid != dpid}

    def note_link(self, link: Link) -> None:
        """A link between switches has come, gone or changed its capacity."""
        capacity = self._network.capacity
        for each in (link, link.reverse):
            if old := self._ranks.pop(each, None):
                del self._ranked[bisect_left(self._ranked, old)]
        if working := [each for each in (link, link.reverse) if each in capacity]:
            src, dst = cable = min(working)
            self._far[src], self._far[dst] = dst, src
            width = min(capacity[cable], capacity.get(cable.reverse, 0))
            self._ranks[cable] = _Rank(True, not width, 0, 0, False, -width, cable)
            insort(self._ranked, self._ranks[cable])

    def note_sent(self, dpid: int, ports: frozenset[int]) -> None:
        self._switches[dpid].possible |= ports

    def note_confirmed(self, dpid: int, ports: frozenset[int]) -> None:
        self._switches[dpid].confirmed = self._switches[dpid].possible = ports

    def grow(self, frozen: Collection[int]) -> set[int]:
        """Choose the tree afresh, and return the switches whose ``trunks`` that changes.
        The ports of the ``frozen`` switches stay as they are. O(E log E)."""
        chosen, may_be_joined = self._choose(frozen), self._may_be_joined()
        opened = [
            cable
            for cable in chosen
            if all(map(self._is_open_trunk, cable))
            or may_be_joined.join(cable.src.dpid, cable.dst.dpid)
        ]
        self.is_waiting = len(opened) < len(chosen)
        trunks: dict[int, set[int]] = {dpid: set() for dpid in self._switches}
        for dpid, number in (end for cable in opened for end in cable):
            trunks[dpid].add(number)
        changed = {x for x, now in trunks.items() if x not in frozen and now != self.trunks(x)}
        for dpid in changed:
            self._switches[dpid].trunks = frozenset(trunks[dpid])
        self._descent = list(_descend(chosen))
        return changed

    def _choose(self, frozen: Collection[int]) -> list[Link]:
        """Kruskal's algorithm. The tree of the widest cables has a widest path for every pair.
        Ties go by port, so the tree follows from the network alone."""
        network, ranked = self._network, self._ranked
        drained = {x.dpid if isinstance(x, Port) else x for x in network.bypassed}
        doubted = {link.src.dpid for link in network.may_drop_marks}
        if unusual := {*frozen, *network.trouble, *drained, *doubted}:
            adjusted = (
                self._adjust(x, frozen)
                if x.cable.src.dpid in unusual or x.cable.dst.dpid in unusual
                else x
                for x in ranked
            )
            ranked = sorted(filter(None, adjusted))
        parts = _Parts()
        return [x.cable for x in ranked if parts.join(x.cable.src.dpid, x.cable.dst.dpid)]

    def _adjust(self, rank: _Rank, frozen: Collection[int]) -> _Rank | None:
        """A cable's rank, given the state of its switches. None if it cannot be opened."""
        trouble, drained, cable = self._network.trouble, self._network.bypassed, rank.cable
        fixed = [end for end in cable if end.dpid in trouble or end.dpid in frozen]
        if any(number not in self.confirmed(dpid) for dpid, number in fixed):
            return None
        return rank._replace(
            can_close=len(fixed) < 2,
            troubled=sum(end.dpid in trouble for end in cable),
            drained=sum(end.dpid in drained or end in drained for end in cable),
            may_drop_marks=not self._network.may_drop_marks.isdisjoint((cable, cable.reverse)),
        )

    def _may_be_open(self, port: Port) -> bool:
        return port.port in self._switches[port.dpid].possible

    def _is_open_trunk(self, port: Port) -> bool:
        """A port that is open only as an edge port lets no flood in. To make it a trunk is to open
        its cable."""
        return self._may_be_open(port) and port.port in self.trunks(port.dpid)

    def _may_be_joined(self) -> _Parts:
        parts = _Parts()
        for dpid, openings in self._switches.items():
            for port in {Port(dpid, x) for x in openings.possible} - self._network.edges:
                far = self._far.get(port)
                if far is None or far.dpid not in self._switches:
                    parts.join(dpid, _BEYOND)
                elif self._may_be_open(far):
                    parts.join(dpid, far.dpid)
        return parts

    def toward(self, members: Iterable[Port]) -> dict[int, set[int]]:
        """Each switch's ports that lead to any of the members, along the tree. O(V)."""
        ports: dict[int, set[int]] = {}
        for dpid, number in members:
            ports.setdefault(dpid, set()).add(number)
        for near, far in reversed(self._descent):
            if far.dpid in ports:
                ports.setdefault(near.dpid, set()).add(near.port)
        for near, far in self._descent:
            if any(number != near.port for number in ports.get(near.dpid, ())):
                ports.setdefault(far.dpid, set()).add(far.port)
        return ports


def loses_marks(network: Network) -> bool:
    """Whether some link drops marked frames, and no sound cables lead round it. O(E)."""
    if not network.drops_marks:
        return False
    parts, unsound = _Parts(), {*network.trouble, *network.bypassed, *network.faulty}
    for link in network.capacity:
        is_cable = link.joins_switches and link.reverse in network.capacity
        is_sound = is_cable and unsound.isdisjoint((*link, link.src.dpid, link.dst.dpid))
        if is_sound and network.drops_marks.isdisjoint((link, link.reverse)):
            parts.join(link.src.dpid, link.dst.dpid)
    return any(parts.join(src.dpid, dst.dpid) for src, dst in network.drops_marks)


def _descend(cables: list[Link]) -> Iterator[Link]:
    leaving: dict[int, list[Link]] = {}
    for link in (each for cable in cables for each in (cable, cable.reverse)):
        leaving.setdefault(link.src.dpid, []).append(link)
    while leaving:
        stack = leaving.popitem()[1]
        while stack:
            link = stack.pop()
            if link.dst.dpid in leaving:
                yield link
                stack += leaving.pop(link.dst.dpid)
