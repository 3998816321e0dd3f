"""Every flow, and the indexes over them. ``flows/journal.py`` writes the flows, and ``account.py``
explains how their bandwidth is counted."""

import functools
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from copy import copy
from typing import TypeVar

from controller.model.account import Account, Amounts, add_to
from controller.model.agenda import Agenda
from controller.model.claims import Claims
from controller.model.elements import Link, Port
from controller.model.flow import NO_METER_INDEX, Flow, Placement
from controller.model.l3_paths import Pair
from controller.model.meter_indexes import MeterIndexes
from controller.model.projects import Projects
from controller.model.ranking import Ranking
from controller.model.request import pairs_of
from controller.model.selector import Selector
from controller.model.timeline import ALWAYS, BEGUN, NEVER, Timeline, Window

K = TypeVar("K")
V = TypeVar("V")
AHEAD = 5.0
"""Seconds before its start at which a booking's transit rules go in, and its hosts are sought."""

_needs = functools.lru_cache(maxsize=4096)(Placement.needs)  # flows on one path share the result


def needs_of(flow: Flow) -> Amounts:
    """As ``Ledger.needs``, also for one of a flow's ``later_bookings``."""
    return _needs(flow.placement, flow.rate, flow.reverse_rate) if flow.placement else {}


class Ledger(Account):
    def __init__(self) -> None:
        super().__init__()
        self.flows: dict[str, Flow] = {}
        self.undecided: dict[str, Flow | None] = {}  # as each was before its open operation
        self.subjects: set[str] = set()  # the flows that those operations are about
        self.on_link: dict[Link, dict[str, int]] = {}  # each flow's share
        self.booked_on: dict[Link, dict[str, int]] = {}  # the same for later: bookings and moves
        self.unreserved: dict[Link, int] = {}  # the rates of running flows that reserve nothing
        self.starts = Agenda()  # of the flows that have not started
        self.ends = Agenda()  # of the windows that have one
        self.named_by: dict[str, dict[str, None]] = {}  # the flows whose diverse_from has each id
        self.at_end: dict[str, dict[str, None]] = {}  # by each of a flow's end_keys
        self.pairs: dict[Pair, dict[str, None]] = {}  # the flows that depend on each L3 path
        self.by_meter_index: dict[int, Flow] = {}
        self.waiting: set[str] = set()
        self.moving: set[str] = set()  # those that have moves planned
        self.timed: set[str] = set()  # those to which latency matters
        self.priorities: Counter[int] = Counter()  # of the flows that have a placement
        self.claims = Claims()
        self.projects = Projects()
        self.meter_indexes = MeterIndexes()
        self.unstored: set[int] = set()  # the meter indexes whose rules must wait for the store
        self.next_serial = self.last_revision = 0
        self.present = 0.0  # the time as of the last move
        self._needs: dict[str, Amounts] = {}
        self.rankings: dict[Link, Ranking] = {}  # a cache, which ``flows/preemptible.py`` fills

    def copy(self) -> "Ledger":
        """A copy that another thread may keep."""
        twin = Ledger()
        shared = vars(self).keys() - {
            "rankings",
            "watchers",
            "changed_links",
            "changed_indexes",
            "entering",
        }
        vars(twin).update((name, copy(getattr(self, name))) for name in shared)
        for name in ("on_link", "booked_on", "named_by", "at_end", "pairs"):
            index = getattr(twin, name)
            index.update(zip(index, map(dict.copy, index.values()), strict=True))
        for timelines in (twin.changes_ahead, twin.held_ahead):
            timelines.update(zip(timelines, map(Timeline.copy, timelines.values()), strict=True))
        return twin

    def in_order(self, flow_ids: Iterable[str]) -> list[Flow]:
        """Those of the flows that exist, the ones that are served first at the front."""
        return sorted(filter(None, map(self.flows.get, flow_ids)), key=lambda flow: flow.seniority)

    def imminent(self) -> list[str]:
        return self.starts.due(self.present + AHEAD)

    def needs(self, flow_id: str) -> Amounts:
        """What the flow reserves during its window."""
        return self._needs.get(flow_id, {})

    def links_of(self, flow_id: str) -> Collection[Link]:
        """The links that the flow reserves at any time."""
        if flow_id not in self.moving:
            return self.needs(flow_id)
        return {**self.needs(flow_id), **_booked_by(self.flows[flow_id])}

    def unreserved_by(self, flow_id: str) -> Amounts:
        """The flow's part of ``unreserved``."""
        flow = self.flows.get(flow_id)
        if flow is None or flow.rate or not flow.has_started:
            return {}
        return dict.fromkeys(self.needs(flow_id), flow.request.asked_rate)

    def most_taken(self, link: Link) -> int:
        """The most that is taken at any time from now on, leaving out ``held_ahead``."""
        ahead = self.changes_ahead.get(link) if link in self.booked_on else None
        return self.taken(link) + (ahead.peak(ALWAYS) if ahead else 0)

    def shares(self, link: Link) -> Mapping[str, int]:
        """The bit/s of each flow that reserves some of the link, now or later."""
        now, later = self.on_link.get(link, {}), self.booked_on.get(link)
        return now | later if later else now

    def using(self, parts: Collection[int | Port]) -> set[str]:
        """The flows that reserve a link of these switches or ports, now or later."""
        links = {*self.on_link, *self.booked_on}
        used = (x for x in links if any(end in parts or end.dpid in parts for end in x))
        return {flow_id for link in used for flow_id in self.shares(link)}

    @property
    def only_shrinks(self) -> bool:
        """Whether flows only end from now on, so that the present is the fullest moment."""
        return not self.booked_on and not self.held_ahead

    def kept_apart_from(self, flow_id: str | None, named: Collection[str]) -> set[Link]:
        """The links of the flows that this one names in ``diverse_from``, and of those that name
        it. An operation that may be undone keeps the earlier links of its flows as well."""
        others = [self.flows.get(each) for each in (*named, *self.named_by.get(flow_id or "", ()))]
        for other in [x.id for x in others if x and x.id in self.undecided]:
            was = self.undecided[other]
            if was and (other in named or flow_id in was.request.diverse_from):
                others.append(was)
        stays = (x for each in others if each and each.id != flow_id for x in each.itinerary)
        return {link for _, at in stays for link in (*at.links, *at.backup)}

    def rivals(self, flow: Flow, selector: Selector, window: Window) -> Iterator[tuple[str, float]]:
        """The other flows that keep this one from claiming these packets, each with the time until
        which it does. One match may lie inside another only if both flows have the same owner,
        since the narrower one takes packets out of the wider one's reservation."""
        yield from (x for x in self.claims.clashes(selector, window) if x[0] != flow.id)
        if self.projects.named:
            for flow_id, until in self.claims.clashes(selector, window, nested=True):
                other = self.flows.get(flow_id) or self.undecided.get(flow_id)
                if other and other.request.project != flow.request.project:
                    yield flow_id, until

    def addresses_at(self, mac: str) -> set[str]:
        """The addresses that the flows of this host name."""
        flows = (self.flows[each] for each in self.at_end.get(mac, ()))
        return {address.text for flow in flows for address in flow.request.addresses}

    def own(self, flow_id: str) -> Amounts:
        """The part of what is taken now that the flow may use itself."""
        index = flow.meter_index if (flow := self.flows.get(flow_id)) else NO_METER_INDEX
        intended, held = self.intended.get(index, {}), self.held_for(index)
        return Counter(intended) + Counter(held) if held else intended

    # Writing.

    def put(self, flow_id: str, flow: Flow | None) -> None:
        """Add, replace or, with None, remove a flow."""
        old = self.flows.get(flow_id)
        if not (old and flow and _has_same_names(old, flow)):
            if old:
                self._unindex_names(old)
            if flow:
                self._index_names(flow)
        if old:
            self._unindex_place(old)
        if flow:
            self.flows[flow_id] = flow
            if flow.serial >= self.next_serial:
                self.next_serial = flow.serial + 1
            if flow.revision > self.last_revision:
                self.last_revision = flow.revision
            self._index_place(flow)
        elif old:
            del self.flows[flow_id]
        if (flow and flow.request.project) or (old and old.request.project):
            self.projects.count(flow_id, flow, self.undecided.get(flow_id))
        taken, left = (
            flow.meter_index if flow else NO_METER_INDEX,
            old.meter_index if old else NO_METER_INDEX,
        )
        if taken != left:
            self.meter_indexes.hold(taken)
            self.meter_indexes.release(left)

    def set_pending_teardown(self, index: int, is_pending: bool) -> None:
        super().set_pending_teardown(index, is_pending)
        if flow := self.by_meter_index.get(index):
            self._unrank(flow.id)

    def mark_undecided(self, before: Mapping[str, Flow | None], subjects: Iterable[str]) -> None:
        """Until ``mark_decided``, these flows cannot be preempted, and no other flow gets the
        packets, the meter indexes or the quota that they had."""
        self.undecided.update(before)
        self.subjects.update(subjects)
        for flow in filter(None, before.values()):
            self.meter_indexes.hold(flow.meter_index)
            self.projects.count(flow.id, self.flows.get(flow.id), flow)
            for selector in flow.selectors:
                self.claims.add(selector, flow.id, flow.lifetime)
        for flow_id in before if self.rankings else ():
            self._unrank(flow_id)

    def mark_decided(self, flow_ids: Collection[str]) -> None:
        self.subjects.difference_update(flow_ids)
        for flow_id in flow_ids:
            if flow := self.undecided.pop(flow_id):
                self.meter_indexes.release(flow.meter_index)
                self.projects.count(flow_id, self.flows.get(flow_id))
                for selector in flow.selectors:
                    self.claims.remove(selector, flow_id, flow.lifetime)
            self._unrank(flow_id)

    def _unrank(self, flow_id: str) -> None:
        for link in self.needs(flow_id):
            if (ranking := self.rankings.get(link)) is not None:
                ranking.stale.add(flow_id)
                if len(ranking.stale) > len(ranking) + 64:  # a ranking that nobody refreshes
                    del self.rankings[link]

    def _index_names(self, flow: Flow) -> None:
        """Index a flow by what it claims and names. A move, or a wait, changes none of that."""
        flow_id, request = flow.id, flow.request
        for selector in flow.selectors:
            self.claims.add(selector, flow_id, flow.lifetime)
        for end in flow.end_keys:
            self.at_end.setdefault(end, {})[flow_id] = None
        for pair in pairs_of(request):
            self.pairs.setdefault(pair, {})[flow_id] = None
        for other in request.diverse_from:
            self.named_by.setdefault(other, {})[flow_id] = None
        if request.metric == "latency" or request.max_latency_ms:
            self.timed.add(flow_id)

    def _unindex_names(self, flow: Flow) -> None:
        for selector in flow.selectors:
            self.claims.remove(selector, flow.id, flow.lifetime)
        _remove(self.at_end, flow.end_keys, flow.id)
        _remove(self.pairs, set(pairs_of(flow.request)), flow.id)
        _remove(self.named_by, set(flow.request.diverse_from), flow.id)
        self.timed.discard(flow.id)

    def _index_place(self, flow: Flow) -> None:
        """Index a flow by its meter index, its window and its links."""
        flow_id, window = flow.id, flow.window
        if has_started := window.start == BEGUN:
            self.by_meter_index[flow.meter_index] = flow
        else:
            self.starts.set(flow_id, window.start)
        if window.end < NEVER:
            self.ends.set(flow_id, window.end)
        if flow.placement is None:
            self.waiting.add(flow_id)
            return
        self.priorities[flow.request.priority] += 1
        self._needs[flow_id] = needs = _needs(flow.placement, flow.rate, flow.reverse_rate)
        shares = self.on_link if has_started else self.booked_on
        for link, amount in needs.items():
            shares.setdefault(link, {})[flow_id] = amount
        self._reserve(flow.meter_index, needs, window, +1)
        if flow.moves:
            self.moving.add(flow_id)
            for link, amount in _booked_by(flow).items():
                self.booked_on.setdefault(link, {})[flow_id] = needs.get(link, amount)
            self._reserve_moves(flow, +1)
        if not flow.rate:
            add_to(self.unreserved, self.unreserved_by(flow_id), +1)
        if self.rankings:
            self._unrank(flow_id)

    def _unindex_place(self, flow: Flow) -> None:
        flow_id, window = flow.id, flow.window
        if has_started := window.start == BEGUN:
            self.by_meter_index.pop(flow.meter_index, None)
        else:
            self.starts.strike_off(flow_id)
        if window.end < NEVER:
            self.ends.strike_off(flow_id)
        if flow.placement is None:
            self.waiting.discard(flow_id)
            return
        self.priorities[priority := flow.request.priority] -= 1
        if not self.priorities[priority]:
            del self.priorities[priority]
        if self.rankings:
            self._unrank(flow_id)
        if not flow.rate:
            add_to(self.unreserved, self.unreserved_by(flow_id), -1)
        needs = self._needs.pop(flow_id)
        _remove(self.on_link if has_started else self.booked_on, needs, flow_id)
        if flow.moves:
            self.moving.remove(flow_id)
            _remove(
                self.booked_on, _booked_by(flow).keys() - (() if has_started else needs), flow_id
            )
            self._reserve_moves(flow, -1)
        self._reserve(flow.meter_index, needs, window, -1)

    def _reserve_moves(self, flow: Flow, sign: int) -> None:
        for each in flow.later_bookings:
            self._reserve(NO_METER_INDEX, needs_of(each), each.window, sign)


def _booked_by(flow: Flow) -> Amounts:
    """Its share of each link of its planned moves."""
    return {link: x for each in flow.later_bookings for link, x in needs_of(each).items()}


def _has_same_names(old: Flow, new: Flow) -> bool:
    is_same = old.request is new.request and old.lifetime == new.lifetime
    return is_same and old.selectors == new.selectors


def _remove(index: dict[K, dict[str, V]], keys: Iterable[K], flow_id: str) -> None:
    for key in keys:
        del (entries := index[key])[flow_id]
        if not entries:
            del index[key]
