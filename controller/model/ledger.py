"""Every flow, and the bandwidth taken on every link. ``flows/journal.py`` writes its flows.

A link's bandwidth is *reserved* by the active flows, or *held* although no flow reserves it:

- *stranded*: rules that we cannot change for now may still send it;
- *set aside*: an operation that is still undecided needs it if it is undone;
- *kept*: a rearrangement has freed it for its later moves.

That is the present. How it changes as bookings start and flows end is in ``changes_ahead``.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import TypeVar

from controller.model.agenda import Agenda
from controller.model.claims import Claims
from controller.model.flow import NO_SLOT, Flow
from controller.model.network import Link
from controller.model.ranking import Ranking
from controller.model.request import pairs_of
from controller.model.slots import Slots
from controller.model.timeline import ALWAYS, BEGUN, NEVER, Timeline, Window
from controller.model.ways import Pair

K = TypeVar("K")
V = TypeVar("V")
AHEAD = 5.0
"""Seconds before its start at which a booking's transit rules go in, and its hosts are sought."""


@dataclass(frozen=True, eq=False)
class SetAside:
    """What some flows had before an operation, kept from all other flows."""

    before: Mapping[str, Flow | None]
    subjects: Collection[str]  # those of them that the operation asks the switches for
    given_up: dict[Link, int]  # what they had, less what they take now; it may be negative
    later: list[tuple[Link, Window, int]]  # what they had at times that this does not cover


class Ledger:
    def __init__(self) -> None:
        self.flows: dict[str, Flow] = {}
        self.reserved: dict[Link, int] = {}
        self.held: dict[Link, int] = {}
        self.stranded: dict[int, Mapping[Link, int]] = {}  # by slot: the flow may be gone
        self.kept: dict[Link, int] = {}
        self.undecided: dict[str, SetAside] = {}  # by each flow of an operation
        self.on_link: dict[Link, dict[str, int]] = {}  # each flow's share
        self.booked_on: dict[Link, dict[str, int]] = {}  # the same for scheduled flows
        self.changes_ahead: dict[Link, Timeline] = {}  # what is reserved then, less what is now
        self.aside_ahead: dict[Link, Timeline] = {}  # what is set aside then, beyond ``held``
        self.starts = Agenda()  # of the flows that have not started
        self.ends = Agenda()  # of the windows that have one
        self.named_by: dict[str, dict[str, None]] = {}  # whose diverse_from has each id
        self.at_end: dict[str, dict[str, None]] = {}  # by each of a flow's end_keys
        self.pairs: dict[Pair, dict[str, None]] = {}  # the flows that depend on each one's way
        self.in_slot: dict[int, Flow] = {}
        self.waiting: set[str] = set()
        self.timed: set[str] = set()  # those to which latency matters
        self.priorities: Counter[int] = Counter()  # of the flows that have a placement
        self.claims = Claims()
        self.slots = Slots()
        self.unstored: set[int] = set()  # the slots whose rules must wait for the store
        self.next_serial = self.last_revision = 0
        self.version = 0  # rises with each change that could spoil a decision made before it
        self.room_freed = False  # set when a waiting flow may fit now; repair clears it
        self.present = 0.0  # the time as of the last move
        self._needs: dict[str, dict[Link, int]] = {}
        self.rankings: dict[Link, Ranking] = {}  # a cache, which ``flows/weaker.py`` fills
        self.changed_links: set[Link] = set()  # on which what is taken may have changed
        self.watchers: list[set[Link]] = []  # told the links on which ``most_taken`` changes
        self._new_pairs: dict[Pair, None] = {}

    def copy(self) -> "Ledger":
        """One that another thread may keep."""
        twin = Ledger()
        shared = vars(self).keys() - {"rankings", "watchers", "changed_links"}
        vars(twin).update((name, copy(getattr(self, name))) for name in shared)
        for name in ("on_link", "booked_on", "named_by", "at_end", "pairs"):
            index = getattr(twin, name)
            index.update(zip(index, map(dict.copy, index.values()), strict=True))
        for timelines in (twin.changes_ahead, twin.aside_ahead):
            timelines.update(zip(timelines, map(Timeline.copy, timelines.values()), strict=True))
        asides = {x: replace(x, given_up=dict(x.given_up)) for x in set(self.undecided.values())}
        twin.undecided = {flow_id: asides[x] for flow_id, x in self.undecided.items()}
        return twin

    def in_order(self, flow_ids: Iterable[str]) -> list[Flow]:
        """Those of the flows that exist, the ones that are served first at the front."""
        return sorted(filter(None, map(self.flows.get, flow_ids)), key=lambda flow: flow.seniority)

    def imminent(self) -> list[str]:
        return self.starts.due(self.present + AHEAD)

    def is_subject(self, flow_id: str) -> bool:
        return flow_id in self.undecided and flow_id in self.undecided[flow_id].subjects

    def needs(self, flow_id: str) -> dict[Link, int]:
        """What the flow reserves during its window."""
        return self._needs.get(flow_id, {})

    def taken(self, link: Link) -> int:
        return self.reserved.get(link, 0) + self.held.get(link, 0)

    def most_taken(self, link: Link) -> int:
        """At any time from now on, leaving out what is set aside for later."""
        ahead = self.changes_ahead.get(link) if link in self.booked_on else None
        return self.taken(link) + (ahead.peak(ALWAYS) if ahead else 0)

    def shares(self, link: Link) -> Mapping[str, int]:
        """Of the flows that reserve some of the link, now or later."""
        now, later = self.on_link.get(link, {}), self.booked_on.get(link)
        return now | later if later else now

    @property
    def only_shrinks(self) -> bool:
        """Whether flows only end from now on, so that the present is the fullest moment."""
        return not self.booked_on and not self.aside_ahead

    def peak(self, link: Link, window: Window) -> int:
        """The most that is reserved at any moment of the window."""
        ahead = self.changes_ahead.get(link)
        return self.reserved.get(link, 0) + (ahead.peak(window) if ahead else 0)

    def kept_apart_from(self, flow_id: str | None, named: Collection[str]) -> set[Link]:
        """The links of the flows that this one names in ``diverse_from``, and of those that name
        it. An operation that may be undone keeps the earlier links of its flows as well."""
        others = [self.flows.get(each) for each in (*named, *self.named_by.get(flow_id or "", ()))]
        for other in [x.id for x in others if x and x.id in self.undecided]:
            was = self.undecided[other].before[other]
            if was and (other in named or flow_id in was.request.diverse_from):
                others.append(was)
        placements = (each.placement for each in others if each and each.id != flow_id)
        return {link for at in placements if at for link in (*at.links, *at.backup)}

    def addresses_at(self, mac: str) -> set[str]:
        """The addresses that the flows of this host name."""
        flows = (self.flows[each] for each in self.at_end.get(mac, ()))
        return {address.text for flow in flows for address in flow.request.addresses}

    def own(self, flow_id: str) -> Mapping[Link, int]:
        """The part of what is taken now that the flow may use itself."""
        if (flow := self.flows.get(flow_id)) is None:
            return {}
        aside = self.undecided.get(flow_id)
        if not flow.has_started:
            return +Counter(aside.given_up) if aside else {}
        if not aside and flow.slot not in self.stranded:
            return self.needs(flow_id)
        own = Counter(self.needs(flow_id)) + Counter(self.stranded_beyond_needs(flow.slot))
        return own + (+Counter(aside.given_up)) if aside else own

    def stranded_beyond_needs(self, slot: int) -> dict[Link, int]:
        needs = self.needs(self.in_slot[slot].id) if slot in self.in_slot else {}
        beyond = ((link, x - needs.get(link, 0)) for link, x in self.stranded.get(slot, {}).items())
        return {link: amount for link, amount in beyond if amount > 0}

    # Writing.

    def take_new_pairs(self) -> list[Pair]:
        """The pairs that may have come into use since the last call."""
        pairs, self._new_pairs = self._new_pairs, {}
        return [pair for pair in pairs if pair in self.pairs]

    def put(self, flow_id: str, flow: Flow | None) -> None:
        """Add, replace or, with None, remove a flow."""
        old = self.flows.get(flow_id)
        if not (old and flow and _has_same_names(old, flow)):
            if old:
                self._unindex_names(old)
            if flow:
                self._index_names(flow)
        if old:
            self._count_held(old.slot, -1)
            self._unindex_place(old)
            self._count_held(old.slot, +1)
        if flow:
            self._count_held(flow.slot, -1)
            self.flows[flow_id] = flow
            self.next_serial = max(self.next_serial, flow.serial + 1)
            self.last_revision = max(self.last_revision, flow.revision)
            self._index_place(flow)
            self._count_held(flow.slot, +1)
        elif old:
            del self.flows[flow_id]
        taken, left = flow.slot if flow else NO_SLOT, old.slot if old else NO_SLOT
        if taken != left:
            self.slots.hold(taken)
            self.slots.release(left)

    def strand(self, slot: int, amounts: Mapping[Link, int]) -> None:
        """Whatever becomes of the flow in this slot, it takes at least these amounts."""
        if self.stranded.get(slot, {}) == amounts:
            return
        self.version += 1
        self.room_freed |= slot in self.stranded
        self._count_held(slot, -1)
        self.stranded[slot] = amounts
        if not amounts:
            del self.stranded[slot]
        self._count_held(slot, +1)
        if flow := self.in_slot.get(slot):
            self._unrank(flow.id)

    def keep(self, link: Link, amount: int) -> None:
        """Keep so much more of a link, or less if it is negative."""
        self._add(self.kept, {link: amount})
        self._add(self.held, {link: amount})

    def set_aside(self, before: Mapping[str, Flow | None], subjects: Collection[str]) -> SetAside:
        """Keep the bandwidth, the packets and the slots that these flows had, until ``release``."""
        aside = SetAside(before, subjects, {}, [])
        first_end = min((self.ends.times.get(each, NEVER) for each in before), default=NEVER)
        for flow in filter(None, before.values()):
            self.slots.hold(flow.slot)
            for selector in flow.selectors:
                self.claims.add(selector, flow.id, flow.lifetime)
            if flow.placement is None:
                continue
            later = Window(first_end, flow.window.end) if flow.has_started else flow.window
            for link, amount in flow.placement.needs(flow.rate, flow.reverse_rate).items():
                self._give_up(aside, link, amount if flow.has_started else 0)
                if later.start < later.end:
                    aside.later.append((link, later, amount))
                    _add_to(self.aside_ahead, link, later, amount)
        for flow_id in before:
            self.undecided[flow_id] = aside
            self._unrank(flow_id)
            if aside.given_up and (present := self.flows.get(flow_id)) and present.has_started:
                beyond = self.stranded_beyond_needs(present.slot)
                self._take_back(aside, [*self.needs(flow_id).items(), *beyond.items()], +1)
        return aside

    def release(self, aside: SetAside) -> None:
        for link, amount in list(aside.given_up.items()):
            self._give_up(aside, link, -amount)
        for link, window, amount in aside.later:
            _add_to(self.aside_ahead, link, window, -amount)
        for flow_id in aside.before:
            del self.undecided[flow_id]
            self._unrank(flow_id)
        for flow in filter(None, aside.before.values()):
            self.slots.release(flow.slot)
            for selector in flow.selectors:
                self.claims.remove(selector, flow.id, flow.lifetime)

    def _unrank(self, flow_id: str) -> None:
        for link in self.needs(flow_id) if self.rankings else ():
            if (ranking := self.rankings.get(link)) is not None:
                ranking.stale.add(flow_id)
                if len(ranking.stale) > len(ranking) + 64:  # it is not in use
                    del self.rankings[link]

    def _count_held(self, slot: int, sign: int) -> None:
        """Add or take away the slot's part in ``held``: before and after any change to it."""
        if not self.stranded and not self.undecided:
            return
        flow = self.in_slot.get(slot)
        beyond = self.stranded_beyond_needs(slot) if slot in self.stranded else {}
        self._add(self.held, beyond, sign)
        if flow and (aside := self.undecided.get(flow.id)):
            self._take_back(aside, [*self.needs(flow.id).items(), *beyond.items()], sign)

    def _take_back(self, aside: SetAside, taken: Iterable[tuple[Link, int]], sign: int) -> None:
        for link, amount in taken:
            if link in aside.given_up:
                self._give_up(aside, link, -sign * amount)

    def _give_up(self, aside: SetAside, link: Link, amount: int) -> None:
        old = aside.given_up.get(link, 0)
        aside.given_up[link] = old + amount
        self._add(self.held, {link: max(old + amount, 0) - max(old, 0)})

    def _add(self, totals: dict[Link, int], amounts: Mapping[Link, int], sign: int = 1) -> None:
        for link, amount in amounts.items():
            if total := totals.get(link, 0) + sign * amount:
                totals[link] = total
            else:
                totals.pop(link, None)
        for links in (self.changed_links, *self.watchers):
            links.update(amounts)

    def _index_names(self, flow: Flow) -> None:
        """By what it claims and names. A move, or a wait, changes none of that."""
        flow_id, request = flow.id, flow.request
        for selector in flow.selectors:
            self.claims.add(selector, flow_id, flow.lifetime)
        for end in flow.end_keys:
            self.at_end.setdefault(end, {})[flow_id] = None
        for pair in pairs_of(request):
            self.pairs.setdefault(pair, {})[flow_id] = self._new_pairs[pair] = None
        for other in request.diverse_from:
            self.named_by.setdefault(other, {})[flow_id] = None
        if request.metric == "latency" or request.max_latency_ms:
            self.timed.add(flow_id)

    def _unindex_names(self, flow: Flow) -> None:
        for selector in flow.selectors:
            self.claims.remove(selector, flow.id, flow.lifetime)
        for end in flow.end_keys:
            _remove(self.at_end, end, flow.id)
        for pair in set(pairs_of(flow.request)):
            _remove(self.pairs, pair, flow.id)
        for other in set(flow.request.diverse_from):
            _remove(self.named_by, other, flow.id)
        self.timed.discard(flow.id)

    def _index_place(self, flow: Flow) -> None:
        """By its slot, its window and its links."""
        flow_id, window = flow.id, flow.window
        if has_started := flow.has_started:
            self.in_slot[flow.slot] = flow
        else:
            self.starts.set(flow_id, window.start)
        if window.end < NEVER:
            self.ends.set(flow_id, window.end)
        if flow.placement is None:
            self.waiting.add(flow_id)
            return
        self.priorities[flow.request.priority] += 1
        self._needs[flow_id] = needs = flow.placement.needs(flow.rate, flow.reverse_rate)
        shares = self.on_link if has_started else self.booked_on
        for link, amount in needs.items():
            shares.setdefault(link, {})[flow_id] = amount
        self._reserve(needs, window, +1)
        self._unrank(flow_id)

    def _unindex_place(self, flow: Flow) -> None:
        flow_id = flow.id
        self.in_slot.pop(flow.slot, None)
        self.starts.strike_off(flow_id)
        self.ends.strike_off(flow_id)
        if flow.placement is None:
            self.waiting.discard(flow_id)
            return
        self.priorities[priority := flow.request.priority] -= 1
        if not self.priorities[priority]:
            del self.priorities[priority]
        self._unrank(flow_id)
        needs = self._needs.pop(flow_id)
        shares = self.on_link if flow.has_started else self.booked_on
        for link in needs:
            _remove(shares, link, flow_id)
        self._reserve(needs, flow.window, -1)

    def _reserve(self, needs: Mapping[Link, int], window: Window, sign: int) -> None:
        if window.start == BEGUN:
            self._add(self.reserved, needs, sign)
            if window.end == NEVER:
                return
            window, sign = Window(window.end, NEVER), -sign
        for links in self.watchers:
            links.update(needs)
        for link, amount in needs.items():
            _add_to(self.changes_ahead, link, window, sign * amount)


def _has_same_names(old: Flow, new: Flow) -> bool:
    is_same = old.request is new.request and old.lifetime == new.lifetime
    return is_same and old.selectors == new.selectors


def _add_to(timelines: dict[Link, Timeline], link: Link, window: Window, amount: int) -> None:
    if (timeline := timelines.get(link)) is None:
        timeline = timelines[link] = Timeline()
    timeline.add(window, amount)
    if not timeline:
        del timelines[link]


def _remove(index: dict[K, dict[str, V]], key: K, flow_id: str) -> None:
    del (entries := index[key])[flow_id]
    if not entries:
        del index[key]
