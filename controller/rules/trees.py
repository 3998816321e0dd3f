"""Routes for best-effort unicast: for each host and directory, a tree of shortest paths from the
switches that need one."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from controller.model.budget import Limits
from controller.model.elements import Link, Path
from controller.model.ledger import Ledger
from controller.model.network import Changes, Network
from controller.rules import spread
from controller.rules.directories import Directories, Target

_LINKS_PER_BRANCH = 80  # links searched in the time of one branch's rule
_DETOUR = 1_000_000
"""The cost of a drained link, or of passing a drained or unreachable switch: a last resort."""

Tree = dict[int, Link]
"""The next link from each switch that a target's traffic can reach."""


class _Goal(NamedTuple):
    root: int
    is_marked: bool  # default routes avoid links that may drop marks, and use no one-way link

    @classmethod
    def of(cls, target: Target, root: int) -> "_Goal":
        return cls(root, isinstance(target, int))


class Approaches:
    """All the shortest paths to one switch, the root, and the tree of each target there."""

    def __init__(
        self,
        network: Network,
        weights: Mapping[Link, float],
        goal: _Goal,
        sources: Callable[[Target], Iterable[int]],
        stale: defaultdict[Target, set[int]],
        avoided: Collection[Link],
    ) -> None:
        self._avoided = avoided
        self._network = network
        self._weights = weights
        self._root, self._is_two_way = goal
        self._sources = sources
        self._stale = stale
        self.depth: dict[int, int] = {}
        self._options: dict[int, list[Link]] = {}  # each switch's equally short next links
        self.trees: dict[Target, Tree] = {}
        self.unchosen: set[int] = set()  # the switches that must choose their next link again
        self._pinned: set[int] = set()  # silent switches, which keep their links
        self.must_walk = False  # the set of switches that reach the root has changed
        self.is_cut = False  # some tree may use a link that is gone
        self.outgrown = False  # there may be shorter paths
        self.grow()

    def _works(self, link: Link) -> bool:
        """A directory must be able to send a frame back to the part that it came from."""
        capacity = self._network.capacity
        return link in capacity and (not self._is_two_way or link.reverse in capacity)

    def _cost(self, link: Link) -> int:
        network, far = self._network, link.dst.dpid
        if not (network.trouble or network.bypassed or network.faulty or self._avoided):
            return 1
        through_closed = far != self._root and (far in network.trouble or far in network.bypassed)
        is_closed = not (network.bypassed.isdisjoint(link) and network.faulty.isdisjoint(link))
        return 1 + _DETOUR * (through_closed + is_closed + (link in self._avoided))

    def grow(self) -> None:
        """Dijkstra's search, backwards from the root."""
        network, old, was = self._network, self._options, self.depth
        self.depth, self._options = depths, options = {self._root: 0}, dict[int, list[Link]]()
        queue = [(0, self._root)]
        while queue:
            depth, node = heapq.heappop(queue)
            if depth > depths[node]:
                continue
            for link, near in network.into.get(node, {}).items():
                known = depths.get(near, math.inf)
                if known <= depth or (self._is_two_way and not self._works(link)):
                    continue
                if (further := depth + self._cost(link)) < known:
                    depths[near], options[near] = further, [link]
                    heapq.heappush(queue, (further, near))
                elif further == known:
                    options[near].append(link)
        # A switch that we cannot reach goes on using its old links, so those must lead somewhere.
        for node in filter(network.is_silent, network.trouble):
            if kept := [link for link in old.get(node, ()) if self._leads_home(link)]:
                options[node] = kept
        self.unchosen |= {x for x in old if old[x] != options.get(x) or (was[x] - depths[x]) % 2}
        self.unchosen |= self._pinned
        self.must_walk |= old.keys() != options.keys() or bool(self._pinned)
        self._pinned = set()
        self.rechoose()
        self.outgrown = False

    def _leads_home(self, link: Link) -> bool:
        """Whether every path onward from the link ends at the root, and none loops back."""
        seen, stack = set[int](), [link.dst.dpid]
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                stack += [each.dst.dpid for each in self._options.get(node, ())]
        return self._works(link) and self._root in seen and link.src.dpid not in seen

    def follow(self, changes: Changes) -> None:
        """Reroute at once around links that are down. Mere improvements are marked for later."""
        depth, works, links = self.depth, self._works, changes.links
        self.outgrown |= changes.detours
        lost = set()
        for link in {*links, *(x.reverse for x in links)} if self._is_two_way else links:
            near, far = link.src.dpid, link.dst.dpid
            if link in self._options.get(near, ()):
                if not works(link):
                    lost.add(near)
            elif works(link) and link.joins_switches and far in depth:
                shorter_by = depth.get(near, math.inf) - depth[far] - self._cost(link)
                if shorter_by or self._network.trouble:
                    self.outgrown |= shorter_by >= 0
                else:
                    self._options[near].append(link)
                    self.unchosen.add(near)
        self.is_cut |= bool(lost)
        left = {x: list(filter(works, self._options[x])) for x in lost}
        if not all(left.values()):
            self.grow()
        elif lost:
            self.unchosen |= lost
            self._options |= left
            self.rechoose()

    def rechoose(self) -> int:
        """Let the ``unchosen`` switches choose again. Return the work done."""
        work = len(self.trees)
        for target, old in self.trees.items():
            known = {node: self._choose(target, node, old) for node in self.unchosen & old.keys()}
            work += 4 * len(known)
            if self.must_walk or any(link != old[node] for node, link in known.items()):
                work += self.walk(target, known)
        self.unchosen.clear()
        self.must_walk = self.is_cut = False
        return work

    def _choose(self, target: Target, node: int, old: Tree) -> Link | None:
        if (options := self._options.get(node)) is None:
            return None
        if old.get(node) in options and self._network.is_silent(node):
            self._pinned.add(node)
            return old[node]
        return spread.choose(str(target), options, self._weights, self.depth[node])

    def walk(self, target: Target, chosen: Mapping[int, Link | None] = {}) -> int:
        """Make the target's tree from its sources, by the links it had and those newly ``chosen``.
        Return its size."""
        old, new = self.trees.get(target, {}), Tree()
        known = {**old, **chosen}
        silent = list(filter(self._network.is_silent, self._network.trouble.keys() & old))
        self._pinned.update(silent)
        for node in (*self._sources(target), *silent):
            while node not in new and (link := known.get(node) or self._choose(target, node, new)):
                new[node], node = link, link.dst.dpid
        if changed := old.items() ^ new.items():
            self._stale[target].update(node for node, _ in changed)
        self.trees[target] = new
        return len(new)


class Trees:
    def __init__(self, network: Network, ledger: Ledger, limits: Limits) -> None:
        self._network = network
        self._ledger = ledger
        self._limits = limits
        self._weights: dict[Link, float] = {}
        self._budget = limits.links_per_tick
        self._toward: dict[_Goal, Approaches] = {}  # for each switch that has targets
        self._may_drop_marks: set[Link] = set()
        self._unfinished: dict[_Goal, None] = {}  # those of them that may have work left
        self.unplanted: dict[Target, None] = {}  # those that wait for a tree, the most urgent last
        self.directories = Directories(network)
        self.roots: dict[Target, int] = {}
        self.with_hosts: set[int] = set()  # the switches with hosts at the last update
        self.stale = defaultdict[Target, set[int]](set)  # the switches whose rules are out of date

    @property
    def can_improve(self) -> bool:
        is_outgrown = any(each.outgrown or each.unchosen for each in self._toward.values())
        return is_outgrown or bool(self.unplanted) or self.directories.has_work_left

    def of(self, target: Target) -> Tree:
        root = self.roots.get(target)
        return {} if root is None else self._toward[_Goal.of(target, root)].trees[target]

    def distances(self) -> list[Mapping[int, int]]:
        """From every switch, to each one with hosts."""
        goals = (x for x in self._toward if x.root in self.with_hosts and not x.is_marked)
        return [self._toward[goal].depth for goal in goals]

    def path(self, dpid: int, mac: str) -> Path | None:
        """The path from one of a host's source switches to the host's, or None if there is none."""
        if (host := self._network.hosts.get(mac)) is None:
            return None
        tree, links = self.of(mac), []
        while dpid in tree:
            links.append(tree[dpid])
            dpid = tree[dpid].dst.dpid
        return tuple(links) if dpid == host.port.dpid else None

    def tick(self) -> None:
        self._budget = min(self._budget, 0) + self._limits.links_per_tick

    def weigh(self, links: Iterable[Link]) -> None:
        """These links have come or gone, or their residual bandwidth may have changed."""
        reweighed = set()
        for link in (link for link in links if link.joins_switches):
            if (capacity := self._network.capacity.get(link)) is None:
                self._weights.pop(link, None)
            elif (new := spread.weight(capacity, self._ledger.taken(link))) != self._weights.get(
                link
            ):
                self._weights[link] = new
                reweighed.add(link.src.dpid)
        for goal, approaches in self._toward.items() if reweighed else ():
            approaches.unchosen |= reweighed
            self._unfinished[goal] = None

    def update(self, changes: Changes, taken: Iterable[Link] = ()) -> None:
        """``taken`` are the links whose reserved bandwidth has changed."""
        self.weigh((*changes.links, *taken))
        if doubts := self._may_drop_marks ^ self._network.may_drop_marks:
            for goal in (goal for goal in self._toward if goal.is_marked):
                self._toward[goal].outgrown, self._unfinished[goal] = True, None
            self._may_drop_marks ^= doubts
        if changes.detours or any(link.joins_switches for link in changes.links):
            self._unfinished, felt = dict.fromkeys(self._toward), changes
            if len(changes.links) > self._limits.links_followed:
                felt = Changes(links=changes.links - self._network.capacity.keys(), detours=True)
            for approaches in self._toward.values():
                approaches.follow(felt)
        self._follow_targets(changes)
        for goal in list(self._unfinished):
            approaches = self._toward[goal]
            is_urgent = approaches.must_walk or approaches.is_cut
            if self._budget > 0 and approaches.outgrown:
                self._budget -= len(self._network.capacity)
                approaches.grow()
            elif is_urgent or (self._budget > 0 and approaches.unchosen):
                self._budget -= approaches.rechoose()
            if not approaches.outgrown and not approaches.unchosen:
                del self._unfinished[goal]

    def _follow_targets(self, changes: Changes) -> None:
        directories = self.directories
        due: list[Target] = [*sorted({host.key for host in changes.hosts}), *directories.changed]
        if has_other_sources := changes.hosts and self.with_hosts != self._network.hosts_on.keys():
            due += directories.for_all_switches() if directories.are_used else self.roots
        for target in due:
            if target in self.roots:
                self._plant(target)
            else:
                self.unplanted[target] = self.unplanted.pop(target, None)
        work = 0
        while self.unplanted and work < self._limits.branches:
            work += self._plant(next(reversed(self.unplanted)))
            self.unplanted.popitem()
        while directories.changed:
            target, dpids = directories.changed.popitem()
            self.stale[target] |= dpids
        if has_other_sources:
            self.with_hosts = set(self._network.hosts_on)
        for target, root in self.roots.items() if changes.switches else ():
            if changed := changes.switches & (self.of(target).keys() | {root}):
                self.stale[target] |= changed

    def _plant(self, target: Target) -> int:
        """The target's root or sources may have changed. Return the work, in branches."""
        old, root = self.roots.get(target), self.directories.root(target)
        if old is not None and old != root:
            goal = _Goal.of(target, old)
            self.stale[target].update(self._toward[goal].trees.pop(target), [old])
            del self.roots[target]
            if not self._toward[goal].trees:
                del self._toward[goal]
                self._unfinished.pop(goal, None)
        if root is None:
            return 0
        work, goal = 1, _Goal.of(target, root)
        if goal not in self._toward:
            work += len(self._network.capacity) // _LINKS_PER_BRANCH
            sources = self.directories.sources
            avoided = self._may_drop_marks if goal.is_marked else ()
            self._toward[goal] = Approaches(
                self._network, self._weights, goal, sources, self.stale, avoided
            )
        work += self._toward[goal].walk(target)
        self.roots[target] = root
        self.stale[target].add(root)
        return work
