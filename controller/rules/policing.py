"""Keeping best-effort traffic out of reserved bandwidth, with a meter on each egress port.

Where a queue does that job, the meter stays open. So one message closes it if the queue vanishes.
"""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice

from controller.model.elements import OUTSIDE, Link, Port
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.rules.isolation import flows_depth, is_queued
from controller.rules.items import NOTHING, Meter, RuleChanges, RuleSet
from controller.rules.layout import MeterIds, Use, full_bucket, meter_with_bucket
from controller.rules.policer import (
    FLOOR,
    Policer,
    Setting,
    best_effort_rate,
    open_setting,
    steady_setting,
)
from controller.rules.queue_shares import QueueShares, Shares
from controller.rules.view import SwitchView

CROWDED = 0.5
"""A link that carried this share of its capacity may have a full queue, if it was not policed or
its queue was not divided."""
MAKE_ROOM = 0.02
"""Seconds of braking after which such a queue has room for a flow."""
LONGEST_DRAIN = 1.0
"""The most seconds that a request waits for another flow's last burst to leave a queue."""
LINKS_AT_ONCE = 128
"""Queued policers that one ``update`` looks at."""
LOOSENED_PER_TICK = 16
"""Switches whose flood rules are rewritten each tick because a meter has loosened. That can wait,
and thousands may loosen at once."""


class Policing:
    def __init__(
        self,
        network: Network,
        ledger: Ledger,
        switches: SwitchView,
        meter_ids: MeterIds,
        shares: QueueShares,
        load: Callable[[Link], int | None],
        has_stale_flows: Callable[[], bool] = lambda: False,
    ) -> None:
        """``has_stale_flows`` says whether packets may yet follow an earlier controller's rules."""
        self._has_stale_flows = has_stale_flows
        self._network = network
        self._ledger = ledger
        self._switches = switches
        self._ids = meter_ids
        self._shares = shares
        self._load = load
        self._now = 0.0
        self._policers: dict[Link, Policer] = {}
        self._taken: dict[Link, int] = {}  # as of when the store last had all of the ledger
        self._postponed: set[Link] = set()  # the links whose ``_taken`` waits for the store
        self._changing: set[Link] = set()  # meters that have yet to reach their steady setting
        self._due: dict[Link, None] = {}  # the meters that wait for their turn, next first
        self._leaving: dict[Link, int] = {}  # the installed loads that await a teardown
        self._ranks: dict[Port, int] = {}
        self.reranked: set[int] = set()  # the switches on which ``rank`` has changed
        self._loosened: set[int] = set()  # the same, for changes that can wait
        self.crowded: set[Link] = set()  # links whose queue has no room for a new flow yet
        self._drained_at: dict[Link, float] = {}  # for some of those, when it will have

    @property
    def has_work_left(self) -> bool:
        """Whether some meters wait for their turn, so that ``update`` should be called again."""
        return bool(self._due)

    def in_transition(self) -> list[Link]:
        """The links whose meters will change again, with nothing further happening."""
        return [x for x in self._changing if not self._policers[x].is_at_rest or x in self.crowded]

    def update(self, links: Iterable[Link], now: float) -> RuleChanges:
        """These links have come or gone, or their capacity, queue or reservations have changed."""
        self._now = now
        installed = self._ledger.installed_load()
        links = self._note_taken(set(links))
        left = (x for x, amount in self._leaving.items() if installed.get(x, 0) != amount)
        links = {*links, *left, *islice(self._due, LINKS_AT_ONCE)}
        # Those that are gone come first, since a new link may have the same port.
        for has_meter, link in sorted((self._has_meter(x), x) for x in links):
            if has_meter:
                yield from self._follow(link)
            elif link in self._policers:
                yield ("policer", link), NOTHING
                del self._policers[link]
                self._taken.pop(link, None)
                if self._ranks.pop(link.src, None) is not None or link.src.dpid in self._loosened:
                    self.reranked.add(link.src.dpid)
                self._changing.discard(link)
                self._leaving.pop(link, None)
                self._drained_at.pop(link, None)
                self.crowded.discard(link)
            self._due.pop(link, None)
            if not self._ledger.unstored:  # only now, so that an exception loses none
                self._postponed.discard(link)

    def _note_taken(self, links: set[Link]) -> set[Link]:
        """No meter closes for an operation that the store may yet refuse. Other flows whose rules
        go in meanwhile get their room from ``make_room``."""
        self._postponed |= links
        if self._ledger.unstored:
            return links
        metered = filter(self._has_meter, self._postponed)
        self._taken.update((link, self._ledger.taken(link)) for link in metered)
        return self._postponed

    def tick(self) -> None:
        """Give each meter that is between two settings a turn, after those that still wait."""
        self._due = {**self._due, **dict.fromkeys(sorted(self._changing))}
        due = sorted(self._loosened)[:LOOSENED_PER_TICK]
        self.reranked.update(due)
        self._loosened.difference_update(due)

    def set_trial(self, link: Link, capacity: int | None) -> None:
        """Let best-effort traffic find out whether a link has this capacity. None ends
        the trial."""
        if policer := self._policers.get(link):
            if capacity is None:
                policer.end_trial()
            else:
                policer.begin_trial(capacity)
            self._due[link] = None

    def make_room(self, growth: Mapping[Link, int]) -> RuleChanges:
        """Flows' rules are about to send so much more. That can exceed what the meters
        allow for, while another flow's rules have yet to leave the link, or the store is busy."""
        installed = self._ledger.installed_load()
        for link, more in growth.items():
            amount = installed.get(link, 0) + more
            is_beyond = amount > self._taken.get(link, 0)
            if is_beyond and link in self._policers and self._has_meter(link):
                yield from self._follow(link, amount)

    def loosen_soon(self, links: Iterable[Link], now: float) -> None:
        """A booking on these links has ended, so its bandwidth is released without a hold-down."""
        for link in self._policers.keys() & links:
            self._policers[link].loosen_soon(now)

    def unused(self, link: Link) -> float:
        """The bit/s by which flows' packets leave the link's queue faster than they can come."""
        capacity, policer = self._network.capacity[link], self._policers.get(link)
        others = best_effort_rate(capacity, policer.planned) if policer and policer.planned else 0
        return max(capacity - self._ledger.taken(link) - others, capacity * FLOOR)

    def given_up(self, link: Link) -> float:
        """The bits that best-effort traffic may still have in the queue, beyond its new share."""
        return policer.given_up if (policer := self._policers.get(link)) else 0

    def is_new(self, link: Link) -> bool:
        return link not in self._policers

    def without_room(self, links: Iterable[Link]) -> list[Link]:
        """Those links on which best-effort traffic may still use bandwidth that is reserved."""
        unconfirmed = self._switches.unconfirmed
        return [x for x in links if x in self.crowded or ("policer", x) in unconfirmed]

    def rank(self, port: Port) -> int | None:
        """The logarithm of the port's best-effort rate, or None while it is not policed. Floods
        pass the ports in order of rank. It is coarse, so that flood rules seldom change."""
        return self._ranks.get(port)

    def _set_rank(self, port: Port, rank: int | None) -> None:
        if (old := self._ranks.pop(port, None)) != rank:
            is_looser = rank is None or (old is not None and rank > old)
            (self._loosened if is_looser else self.reranked).add(port.dpid)
        if rank is not None:
            self._ranks[port] = rank

    def _has_meter(self, link: Link) -> bool:
        is_sent_on = link in self._network.capacity and link.src != OUTSIDE
        return is_sent_on and self._meter_id(link) is not None

    def _meter_id(self, link: Link) -> int | None:
        ids = self._ids.on(self._network.switches[link.src.dpid])
        return ids.of_port(link.src.port, Use.BEST_EFFORT)

    def _follow(self, link: Link, at_least: int = 0) -> RuleChanges:
        capacity, taken = self._network.capacity[link], self._taken.get(link, 0)
        in_use = max(taken, self._ledger.installed_load().get(link, 0))
        reserved = max(in_use, at_least)
        if is_queued(self._network, link):
            taken = in_use = 0
            reserved = reserved if self._must_stay_closed(link) else 0
        shares = self._shares.of(link)
        assert shares
        if link not in self._policers:
            self._policers[link] = self._take_over(link, capacity, reserved, shares)
        policer = self._policers[link]
        is_newly_divided = shares.is_divided > policer.shares.is_divided
        may_be_full = policer.is_open or is_newly_divided
        if link in self._ledger.on_link or policer.is_open:  # or it keeps them while it holds on
            policer.shares = shares
        self._changing.add(link)
        if may_be_full and reserved and (self._load(link) or 0) >= capacity * CROWDED:
            self.crowded.add(link)
            if policer.is_open:
                policer.expect_full_queue(flows_depth(self._network, link) / capacity)
        # If a step has raised, the brake may not even have been asked for.
        is_sent = policer.is_braking and self._holds(link, policer.setting)
        is_applied = is_sent and ("policer", link) not in self._switches.unconfirmed
        policer.follow(capacity, reserved, self._now, applied=is_applied)
        # Only a request waits: a flow under repair would lose more by that than to a burst.
        if is_newly_divided and self._ledger.undecided:
            self._await_last_burst(link, shares, 0 if policer.is_open else policer.setting.rate)
        if self._drained_at.get(link, 0) <= self._now:
            self._drained_at.pop(link, None)
            if not policer.is_braking or policer.braked_for >= MAKE_ROOM:
                self.crowded.discard(link)
        yield ("policer", link), RuleSet((self._meter(link, policer.setting),))
        rank = round(best_effort_rate(capacity, policer.planned)).bit_length()
        self._set_rank(link.src, None if policer.is_open else rank)
        if in_use > taken:
            self._leaving[link] = in_use
        else:
            self._leaving.pop(link, None)
        if policer.is_at_rest and reserved == taken and link not in self.crowded:
            self._changing.discard(link)

    def _await_last_burst(self, link: Link, shares: Shares, best_effort: float) -> None:
        """A flow that was alone may have filled the queue, and a smaller bucket is a refilled one.
        So the next flow waits until a full queue has drained."""
        rate, bits = self._ledger.installed_load().get(link, 0), shares.whole * shares.capacity
        if full_bucket(rate) > max(shares.datagram, bits - shares.datagram):
            seconds = bits / max(shares.capacity - rate - best_effort, 1)
            self._drained_at[link] = self._now + min(seconds, LONGEST_DRAIN)
            self.crowded.add(link)

    def _must_stay_closed(self, link: Link) -> bool:
        """An earlier controller that policed this link may not have sent flows into its queue."""
        wide_open = self._meter(link, open_setting(self._network.capacity[link]))
        held = self._switches.shadows[link.src.dpid].held.get(wide_open.key, wide_open)
        return held != wide_open and self._has_stale_flows()

    def _take_over(self, link: Link, capacity: int, reserved: int, shares: Shares) -> Policer:
        """Keep an earlier controller's meter if it is right. Otherwise assume a full queue."""
        steady = steady_setting(capacity, reserved, shares)
        is_right = self._holds(link, steady)
        return Policer(self._shares.queue, reserved, steady if is_right else open_setting(capacity))

    def _holds(self, link: Link, setting: Setting) -> bool:
        meter = self._meter(link, setting)
        return self._switches.shadows[meter.dpid].held.get(meter.key) == meter

    def _meter(self, link: Link, setting: Setting) -> Meter:
        meter_id = self._meter_id(link)
        assert meter_id
        return meter_with_bucket(link.src.dpid, meter_id, *setting)
