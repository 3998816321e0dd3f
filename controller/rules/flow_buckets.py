"""The bucket of each flow's meter: one datagram, and up to what TCP needs if there is room.

``queue_shares.py`` says how much room there is. A flow keeps its bucket for as long as that fits,
so flows that come and go seldom change another's meter.

A switch refills a bucket whenever its meter is changed, while the old bucket's last burst may still
be queued. So that burst counts as *draining* on its links, as does that of a flow that has left.
Until it has drained, a new bucket may have to be an *interim* one, of little more than a datagram.
"""

import math
from collections.abc import Iterable
from itertools import islice
from types import MappingProxyType
from typing import NamedTuple

from controller.model.account import Amounts, add_to, load_of, paths_of
from controller.model.elements import OUTSIDE, Link
from controller.model.flow import Direction, Reservation, host_links
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.rules.items import Meter
from controller.rules.layout import DATAGRAM, MeterIds, full_bucket, least_bucket, meter_with_bucket
from controller.rules.policing import Policing
from controller.rules.queue_shares import BY_RATE, POOL, SPARE, QueueShares, Shares
from controller.rules.view import SwitchView

_NONE = 0, 0


class _Hop(NamedTuple):
    link: Link
    shares: Shares
    times: float  # that a packet crosses the link: more than once only between routers


class _Bucket(NamedTuple):
    bits: int
    least: int  # for one datagram. No link is asked whether it has room for that.
    rate: int
    ingress: int
    hops: list[_Hop]
    is_interim: bool = False
    from_pools: Amounts = MappingProxyType({})
    keeps_short: Iterable[Link] = ()


class FlowBuckets:
    def __init__(
        self,
        network: Network,
        ledger: Ledger,
        shares: QueueShares,
        switches: SwitchView,
        meter_ids: MeterIds,
        policing: Policing,
    ) -> None:
        self._network = network
        self._ledger = ledger
        self._shares = shares
        self._switches = switches
        self._ids = meter_ids
        self._policing = policing
        self._now = 0.0
        self._reservations: dict[int, Reservation] = {}  # by meter index
        self._buckets: dict[tuple[int, bool], _Bucket] = {}  # by index, and whether for the reverse
        self._pooled: dict[Link, int] = {}  # the bits that flows have of each link's pool
        self._draining: dict[Link, tuple[float, float]] = {}  # so many bits, as of that time
        self._due: dict[int, None] = {}
        self.interim: set[int] = set()

    @property
    def has_work(self) -> bool:
        return bool(self._due)

    def of(self, index: int) -> tuple[int, int]:
        """The bits of a flow's buckets, there and back. 0 if it has none yet."""
        there, back = self._buckets.get((index, False)), self._buckets.get((index, True))
        return there.bits if there else 0, back.bits if back else 0

    def adopt(self, reservations: Iterable[Reservation]) -> None:
        """An earlier controller has left these flows' rules, and so their buckets."""
        for each in reservations:
            self._reservations[each.meter_index], self._due[each.meter_index] = each, None

    def note_links(self, links: set[Link]) -> None:
        """The shares of these links have changed."""
        flows, on_link = self._ledger.flows, self._ledger.on_link
        for link in sorted(links):
            self._due.update((flows[x].meter_index, None) for x in on_link.get(link, ()))

    def tick(self, now: float) -> None:
        for link, (bits, since) in list(self._draining.items()):
            is_up = link in self._network.capacity
            left = bits - self._policing.unused(link) * (now - since) if is_up else 0
            self._draining[link] = left, now
            if left <= 0:
                del self._draining[link]
        self._due.update(dict.fromkeys(sorted(self.interim)))

    def review(self, count: int, now: float) -> list[int]:
        """Look at up to so many flows that are due. Return those whose meters must change."""
        self._now, changed = now, []
        for index in list(islice(self._due, count)):
            if self.size(index, self._reservations.get(index)):
                changed.append(index)
            del self._due[index]
        self._due = self._due or {}  # an emptied dict is as slow to go over as a full one
        return changed

    def size(self, index: int, reservation: Reservation | None) -> bool:
        """The flow is about to get these rules, or none. Return whether a bucket changes."""
        directions, has_changed = reservation.directions if reservation else [], False
        self.interim.discard(index)
        for key in (index, False), (index, True):
            side = [x for x in directions if x.is_reverse == key[1] and x.rate]
            if old := self._buckets.pop(key, None):
                self._charge(old, -1)
            if not side:
                if old:
                    self._drain(old, old.hops)
                continue
            smallest = self._smallest(side)
            old = old or self._in_switch(key, smallest)
            self._buckets[key] = new = self._with_charges(self._choose(old, smallest), side)
            self._charge(new, +1)
            has_changed |= not old or old.bits != new.bits
            self.interim.update([index] * new.is_interim)
        if reservation:
            self._reservations[index] = reservation
        else:
            self._reservations.pop(index, None)
        return has_changed

    def _smallest(self, side: list[Direction]) -> _Bucket:
        rate, of = side[0].rate, self._shares.of
        loads = load_of(paths_of(side)).items()
        hops = [_Hop(x, s, n / rate) for x, n in loads if x.src != OUTSIDE and (s := of(x))]
        datagram = min((x.shares.datagram for x in hops), default=DATAGRAM)
        least = min(_whole_kbit(max(datagram, least_bucket(rate))), full_bucket(rate))
        return _Bucket(least, least, rate, side[0].ingress, hops)

    def _in_switch(self, key: tuple[int, bool], smallest: _Bucket) -> _Bucket | None:
        """The bucket that the flow's first switch has already, from an earlier controller."""
        switch = self._network.switches.get(smallest.ingress)
        if not switch or not (meter_id := self._ids.on(switch).of_flow(key[0], is_reverse=key[1])):
            return None
        like = meter_with_bucket(switch.dpid, meter_id, smallest.rate, 0)
        held = self._switches.shadows[switch.dpid].held.get(like.key)
        if isinstance(held, Meter) and held.kbps == like.kbps:
            return smallest._replace(bits=1000 * held.burst_kbit)
        return None

    def _choose(self, old: _Bucket | None, new: _Bucket) -> _Bucket:
        if new.least == full_bucket(new.rate) and not (old and old.bits > old.least):
            return new  # a slow flow, as most of a large batch are, needs no share of any queue
        steady = self._most(new, new.hops)
        if old:
            links = {x.link for x in new.hops}
            self._drain(old, [x for x in old.hops if x.link not in links])
            if kept := self._kept(old, new, steady):
                return kept
            self._drain(old, [x for x in old.hops if x.link in links])
        backlogged = [x for x in new.hops if self._backlog(x.link)]
        if (bits := self._most(new, backlogged, SPARE)) >= steady:
            return new._replace(bits=steady)
        hops = _divided(new.hops)
        # Enough is spare for one change of every flow's meter, each taking its part by rate.
        rate = min(old.rate, new.rate) if old and not old.is_interim else 0
        at_least = new.least + SPARE * rate * min(x.shares.seconds for x in hops)
        at_most = new.least + min(SPARE * x.shares.bits / x.times for x in hops)
        bits = _whole_kbit(min(max(bits, at_least), at_most, steady))
        return new._replace(bits=bits, is_interim=bits < steady)

    def _kept(self, old: _Bucket, new: _Bucket, steady: int) -> _Bucket | None:
        """The old bucket, unless it no longer fits, or a much larger one can be had now."""
        if (old.rate, old.ingress) != (new.rate, new.ingress) or not new.bits <= old.bits <= steady:
            return None
        links = {x.link for x in old.hops}
        entered = [x for x in new.hops if x.link not in links]
        if old.bits > self._most(new, entered, SPARE):
            return None
        # The pool counts only if the path or a queue has changed.
        # After a restart it only seems to be free.
        before = {x.link: x.shares.bits for x in _divided(old.hops)}
        has_more = entered or any(
            x.link in before and (x.shares.bits > before[x.link] or not x.shares.is_divided)
            for x in new.hops
        )
        seconds = min((x.shares.seconds for x in _divided(new.hops)), default=math.inf)
        by_rate = new.least + BY_RATE * seconds * new.rate
        gains_much = 2 * old.bits <= (steady if has_more else min(by_rate, steady))
        becomes_full = bool(has_more) and steady == full_bucket(new.rate)
        is_small = old.bits < steady and (old.is_interim or gains_much or becomes_full)
        if is_small and not entered and self._may_refill(old):
            return None
        return new._replace(bits=old.bits, is_interim=is_small)

    def _most(self, bucket: _Bucket, hops: list[_Hop], spare: float = 0) -> int:
        """A datagram, the flow's part by rate, and what is left of the pool. With ``spare``, that
        part too, less what is draining."""
        most: float = full_bucket(bucket.rate)
        for link, shares, times in _divided(hops):
            free = max(POOL * shares.bits - self._pooled.get(link, 0), 0)
            if spare:
                free += spare * shares.bits - self._backlog(link)
            most = min(most, bucket.least + BY_RATE * shares.seconds * bucket.rate + free / times)
        return max(bucket.least, _whole_kbit(most))

    def _may_refill(self, old: _Bucket) -> bool:
        return all(
            backlog + times * (old.bits - old.least) <= SPARE * shares.bits
            for link, shares, times in _divided(old.hops)
            if (backlog := self._backlog(link))
        )

    def _backlog(self, link: Link) -> float:
        """The bits that may be queued from buckets that are gone."""
        return self._draining.get(link, _NONE)[0] + self._policing.given_up(link)

    def _drain(self, old: _Bucket, hops: list[_Hop]) -> None:
        for link, _, times in hops if old.bits > old.least else ():
            if (shares := self._shares.of(link)) and shares.is_divided:
                bits = self._draining.get(link, _NONE)[0] + times * (old.bits - old.least)
                self._draining[link] = min(bits, shares.whole * shares.capacity), self._now

    def _with_charges(self, bucket: _Bucket, side: list[Direction]) -> _Bucket:
        from_pools = {}
        for link, shares, times in _divided(bucket.hops) if bucket.bits > bucket.least else ():
            its_own = bucket.least + BY_RATE * shares.seconds * bucket.rate
            if (more := round(times * (bucket.bits - its_own))) > 0:
                from_pools[link] = more
        keeps_short: list[Link] = []
        for src, dst, links, backup, _ in (x.placement for x in side if self._network.queues):
            last = [x for x in host_links(src, dst) if x.dst == OUTSIDE]
            for path in filter(None, (links, backup)):
                keeps_short += self._shares.ahead_of_short_queues([*path, *last])
        return bucket._replace(from_pools=from_pools, keeps_short=keeps_short)

    def _charge(self, bucket: _Bucket, sign: int) -> None:
        add_to(self._pooled, bucket.from_pools, sign)
        self._shares.keep_short(bucket.keeps_short, sign)


def _divided(hops: list[_Hop]) -> list[_Hop]:
    return [hop for hop in hops if hop.shares.is_divided]


def _whole_kbit(bits: float) -> int:
    return round(bits) // 1000 * 1000
