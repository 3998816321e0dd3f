"""Making the switches hold what is wanted, make-before-break.

A new rule set's transit rules are installed and confirmed first. Only then do its ingress rules
replace the old ones. The old transit rules go once the packets on them have had time to arrive.
Installs, reroutes, reconnections and restarts all work this way.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from itertools import chain, repeat

from controller.rules.items import NOTHING, Item, Meter, Owner, RuleChanges, RuleSet, Update
from controller.rules.shadow_table import ShadowTable

LINGER = 1.5
"""Seconds that an old path stays: a full queue on a 10 Mbit/s Mininet link takes 1.2."""
ITEMS_PER_FLOW = 4  # about so many rule sets cost a step as much as placing one flow


class _Stage(Enum):
    TRANSIT = auto()
    INGRESS = auto()
    IN_FORCE = auto()  # old meters may be left to remove


_TRANSIT, _INGRESS, _IN_FORCE = _Stage  # an enum's members are slow to look up


@dataclass(slots=True, eq=False)
class _Group:
    """Rule sets that are at the same stage, and wait for the same barrier replies."""

    jobs: dict[Owner, "_Job"]
    waits: dict[int, int]  # the number of the awaited update, by switch


_NO_WAIT = _Group({}, {})


@dataclass(slots=True)
class _Job:
    rule_set: RuleSet = NOTHING
    stage: _Stage = _IN_FORCE
    ingress: tuple[Item, ...] = ()  # the ingress rules acquired so far
    extra: tuple[Item, ...] = ()  # acquired with it
    old_ingress: tuple[Item, ...] = ()  # released, but not known to be gone
    old_transit: tuple[Item, ...] = ()  # old ingress rules may still use these
    group: _Group = _NO_WAIT

    @property
    def needed(self) -> tuple[Item, ...]:
        """What the switches must hold before it can leave its stage."""
        return self.rule_set.transit if self.stage is _TRANSIT else self.ingress


class Sync:
    def __init__(self, is_silent: Callable[[int], bool]) -> None:
        self.shadows: dict[int, ShadowTable] = {}
        self.unconfirmed: dict[Owner, _Job] = {}
        self.rejecting: set[int] = set()  # the switches that may have something to be retried
        self._progressed: dict[Owner, _Job] = {}
        self._is_silent = is_silent
        self._jobs: dict[Owner, _Job] = {}
        self._waiters: dict[int, dict[int, dict[_Group, None]]] = {}  # by switch and update
        self._woken: deque[tuple[_Group, int, int]] = deque()  # with that switch and update
        self._blocked: dict[Owner, None] = {}  # owners that wait to send rejected items again
        self._touched: set[int] = set()
        self._to_linger: list[Item] = []
        self._lingering: deque[tuple[float, list[Item]]] = deque()
        self._expired: list[Item] = []  # they have lingered, and are yet to be released
        self._rejections: set[tuple[int, Hashable]] = set()
        self._inherited: set[int] = (
            set()
        )  # switches that may still run an earlier controller's paths

    def shadow(self, dpid: int) -> ShadowTable:
        """A switch's shadow table. The next ``flush`` looks at it for something to send."""
        if dpid not in self.shadows:
            self.shadows[dpid] = ShadowTable(dpid)
        self._touched.add(dpid)
        return self.shadows[dpid]

    def want_all(self, changes: RuleChanges) -> None:
        for owner, rule_set in changes:
            self.want(owner, rule_set)

    def want(self, owner: Owner, rule_set: RuleSet, *, stands_alone: bool = False) -> None:
        self.want_together([(owner, rule_set)], stands_alone=stands_alone)

    def want_together(
        self, rule_sets: Iterable[tuple[Owner, RuleSet]], *, stands_alone: bool = False
    ) -> None:
        """For rule sets on the same switches, which go through each stage as one. Their ingress
        rules wait for all changes in flight on the transit switches, or with ``stands_alone`` only
        for their own transit rules."""
        jobs: dict[Owner, _Job] = {}
        transit: list[Item] = []
        unused: list[Item] = []
        for owner, rule_set in rule_sets:
            if (job := self._jobs.get(owner)) is None:
                if rule_set == NOTHING:
                    continue
                job = self._jobs[owner] = _Job()
            elif rule_set == job.rule_set and not self._was_rejected(
                rule_set.transit, rule_set.ingress
            ):
                continue
            if job.stage is _TRANSIT and not self._may_be_inherited(job.rule_set.transit):
                unused += job.rule_set.transit  # no packet was ever sent into it
            else:
                job.old_transit += job.rule_set.transit
            if job.group.waits:
                self._leave(owner, job.group)
            job.rule_set, job.stage, jobs[owner] = rule_set, _TRANSIT, job
            transit += rule_set.transit
        if not jobs:
            return
        self.unconfirmed.update(jobs)
        shared = Counter(transit) if len(jobs) > 1 else None
        self._acquire(shared or transit, shared.values() if shared else repeat(1))
        if unused:
            self._release(unused)
        if not self._await(jobs, shared or transit, only_these=stands_alone):
            self._advance(jobs)

    def presume(self, owner: Owner, rule_set: RuleSet) -> None:
        """Want it, and count it as in force, before its switches have connected."""
        self._jobs[owner] = _Job(rule_set, ingress=rule_set.ingress, extra=rule_set.extra)
        self._acquire(self.items_of(owner))

    def presume_instead(self, owner: Owner, held: dict[Item, Item]) -> None:
        """Its switches have other values under the keys of some transit items."""
        job = self._jobs[owner]
        transit = tuple(held.get(x, x) for x in job.rule_set.transit)
        job.rule_set = job.rule_set._replace(transit=transit)
        for item in held.values():
            self.shadows[item.dpid].wanted[item.key] = item
            self.shadows[item.dpid].dirty.pop(item.key, None)

    def items_of(self, owner: Owner) -> tuple[Item, ...]:
        ingress, transit, extra = self._jobs[owner].rule_set
        return (*ingress, *transit, *extra)

    def retract(self, owner: Owner) -> None:
        """Undo ``presume``. Nothing is deleted from a switch."""
        for item in self.items_of(owner):
            shadow, key = self.shadows[item.dpid], item.key
            shadow.release(item)
            if key not in shadow.wanted:
                shadow.dirty.pop(key, None)
                if key in shadow.held:
                    shadow.stale.add(key)
        del self._jobs[owner]

    def _advance(self, jobs: dict[Owner, _Job]) -> None:
        """These are all at one stage, and have nothing left to wait for in it."""
        self._progressed.update(jobs)
        stage = next(iter(jobs.values())).stage
        items: list[Item] = []
        if stage is _TRANSIT:
            jobs = self._unless_rejected(jobs) if self.rejecting else jobs
            for job in jobs.values():
                items += self._swap_ingress(job)
            if self._await(jobs, items):
                return
        jobs = self._unless_rejected(jobs) if self.rejecting else jobs
        items = []
        for job in jobs.values():
            items += self._retire_transit(job) if job.old_transit else ()
            job.old_ingress, job.stage, job.group = (), _IN_FORCE, _NO_WAIT
        if items and self._await(jobs, items):
            return
        for owner, job in jobs.items():
            del self.unconfirmed[owner]
            if job.rule_set == NOTHING:
                del self._jobs[owner]

    def _unless_rejected(self, jobs: dict[Owner, _Job]) -> dict[Owner, _Job]:
        """The others are blocked until the switch has taken what they need in their stage."""
        blocked = {x: None for x, job in jobs.items() if self._was_rejected(job.needed)}
        self._blocked.update(blocked)
        return {owner: job for owner, job in jobs.items() if owner not in blocked}

    def _swap_ingress(self, job: _Job) -> tuple[Item, ...]:
        """Return the items that must be confirmed."""
        old, job.ingress, job.stage = job.ingress, job.rule_set.ingress, _INGRESS
        self._acquire(job.ingress)
        if old:
            self._release(old)
            job.old_ingress = tuple(dict.fromkeys(job.old_ingress + old))
        if job.extra or job.rule_set.extra:
            old, job.extra = job.extra, job.rule_set.extra
            self._acquire(job.extra)
            self._release(old)
        return job.ingress + job.old_ingress

    def _retire_transit(self, job: _Job) -> list[Item]:
        """Old transit rules linger. An ended flow's meters are deleted at once and returned: no
        packet in flight needs them, and the next flow with its index must get fresh ones."""
        old, job.old_transit = job.old_transit, ()
        if changed := {x.key for x in job.rule_set.transit if isinstance(x, Meter)}:
            # A meter that was only changed has no earlier self to linger.
            self._release(x for x in old if x.key in changed)
            old = tuple(x for x in old if x.key not in changed)
        if job.rule_set != NOTHING or self._may_be_inherited(old):
            self._to_linger += old
            return []
        self._to_linger += (x for x in old if not isinstance(x, Meter))
        meters: list[Item] = [x for x in old if isinstance(x, Meter)]
        self._release(meters)
        return meters

    def _may_be_inherited(self, items: Iterable[Item]) -> bool:
        """A path that an earlier controller left has no owner, and may share rules with these."""
        return any(item.dpid in self._inherited for item in items)

    def _acquire(self, items: Iterable[Item], holders: Iterable[int] = repeat(1)) -> None:
        for item, times in zip(items, holders, strict=False):
            self.shadow(item.dpid).acquire(item, times)

    def _release(self, items: Iterable[Item]) -> None:
        for item in items:
            self.shadow(item.dpid).release(item)

    def _was_rejected(self, *parts: Iterable[Item]) -> bool:
        if not (rejecting := self.rejecting):
            return False
        items = chain(*parts)
        return any(x.dpid in rejecting and self.shadows[x.dpid].may_lack(x.key) for x in items)

    def _await(
        self, jobs: dict[Owner, _Job], items: Iterable[Item], *, only_these: bool = False
    ) -> bool:
        """Have the jobs wait for one barrier reply from each switch. Return whether they must."""
        waits: dict[int, int] = {}
        for item in items:
            if (dpid := item.dpid) in waits:
                continue
            shadow = self.shadows[dpid]
            is_any = not only_these and shadow.online and not self._is_silent(dpid)
            if (is_any or shadow.owes(item.key)) and (update := shadow.last_update()):
                waits[dpid] = update
        group = _Group(jobs, waits) if waits else _NO_WAIT
        for job in jobs.values():
            job.group = group
        for dpid, update in waits.items():
            self._waiters.setdefault(dpid, {}).setdefault(update, {})[group] = None
        return bool(waits)

    def _leave(self, owner: Owner, group: _Group) -> None:
        del group.jobs[owner]
        for dpid, update in () if group.jobs else group.waits.items():
            self._waiters.get(dpid, {}).get(update, {}).pop(group, None)

    def confirm(self, dpid: int) -> None:
        """The switch has answered its oldest open barrier."""
        self.shadow(dpid).confirm()
        self._wake(dpid, self.shadows[dpid].confirmed)

    def _wake(self, dpid: int, confirmed: float) -> None:
        waiters = self._waiters.get(dpid, {})
        for update in [each for each in waiters if each <= confirmed]:
            self._woken.extend((group, dpid, update) for group in waiters.pop(update))

    @property
    def has_work(self) -> bool:
        return bool(self._woken or self._expired)

    @property
    def has_old_rules(self) -> bool:
        """Whether some are lingering, and will be deleted later."""
        return bool(self._to_linger or self._lingering)

    def advance(self, count: int) -> None:
        """Resume about so many of the rule sets whose barrier replies have come, and release some
        of the old rules that have lingered for long enough."""
        left = count * ITEMS_PER_FLOW
        while self._woken and left > 0:
            group, dpid, update = self._woken.popleft()
            left -= self._resume(group, dpid) if group.waits.get(dpid) == update else 1
        self._release(self._expired[-count * ITEMS_PER_FLOW :])
        del self._expired[-count * ITEMS_PER_FLOW :]

    def _resume(self, group: _Group, dpid: int) -> int:
        """Return for how many rule sets that was work."""
        del group.waits[dpid]
        if group.jobs and not group.waits:
            self._advance(group.jobs)
        elif group.jobs and next(iter(group.jobs.values())).stage is _INGRESS:
            self._progressed.update(group.jobs)
        else:
            return 1
        return len(group.jobs)

    def connect(self, dpid: int, found: Iterable[Item]) -> None:
        shadow = self.shadow(dpid)
        shadow.connect(found)
        if shadow.stale and not shadow.sent:
            self._inherited.add(dpid)
        groups = dict.fromkeys(chain.from_iterable(self._waiters.pop(dpid, {}).values()))
        for group in groups:
            group.waits[dpid] = shadow.sent + 1
        self._waiters[dpid] = {shadow.sent + 1: groups}

    def sweep(self, dpid: int) -> None:
        """Delete the stale rules: those found on a switch that have not been wanted since."""
        self._inherited.discard(dpid)
        self.shadow(dpid).sweep(self.shadows[dpid].stale)

    def sweep_ingress(self, dpid: int, is_ingress: Callable[[Item], bool]) -> None:
        """Delete the stale ingress rules, except those that a rule set is about to replace."""
        shadow = self.shadow(dpid)
        if ingress := {key for key in shadow.stale if is_ingress(shadow.held[key])}:
            rule_sets = (job.rule_set for job in self.unconfirmed.values())
            coming = (item for each in rule_sets for item in (*each.ingress, *each.extra))
            shadow.sweep(ingress - {item.key for item in coming if item.dpid == dpid})

    def forget(self, dpid: int) -> None:
        """Stop waiting for a switch that is gone. If it returns, we read what it holds."""
        shadow = self.shadow(dpid)
        shadow.connect(())
        shadow.online = False
        shadow.dirty.clear()
        self._wake(dpid, math.inf)

    def reject(self, old: Item | None, new: Item, now: float) -> None:
        self.shadow(new.dpid).reject(old, new, now)
        self.rejecting.add(new.dpid)
        self._rejections.add((new.dpid, new.key))

    def retry_without_steering(self, old: Item | None, new: Item, now: float) -> None:
        """Instead of ``reject``. The item's owners wait for a second try, and have not failed."""
        shadow = self.shadow(new.dpid)
        shadow.reject(old, new, now)
        shadow.evict_steering(new)
        self.rejecting.add(new.dpid)

    def newly_rejected(self) -> dict[Owner, int]:
        """The owners of what was rejected since the last call, each with the switch."""
        rejections, self._rejections = self._rejections, set()
        switches = {dpid for dpid, _ in rejections}
        return {
            owner: item.dpid
            for owner, job in (self._jobs.items() if rejections else ())
            for item in (*job.rule_set.transit, *job.rule_set.ingress)
            if item.dpid in switches and (item.dpid, item.key) in rejections
        }

    # How far an owner's newest rule set has got.

    def newly_progressed(self) -> list[Owner]:
        """The owners for which the answers below may have changed since the last call."""
        owners, self._progressed = self._progressed, {}
        return list(owners)

    def transit_of(self, owner: Owner) -> tuple[Item, ...]:
        return self._jobs[owner].rule_set.transit if owner in self._jobs else ()

    def awaited(self, owner: Owner) -> Iterable[int]:
        """The switches that have yet to confirm something for it."""
        return self.unconfirmed[owner].group.waits if owner in self.unconfirmed else ()

    def is_in_force(self, owner: Owner, dpid: int | None = None) -> bool:
        """Whether every ingress switch has confirmed the rule set. With a dpid: whether that switch
        holds its new ingress rules, if it has any, and none of the old."""
        job = self.unconfirmed.get(owner)
        if job is None or job.stage is not _INGRESS:
            return job is None or job.stage is _IN_FORCE
        waits = job.group.waits
        if dpid in waits or (dpid is None and any(item.dpid in waits for item in job.ingress)):
            return False
        return not self._was_rejected(item for item in job.ingress if dpid in (None, item.dpid))

    def is_held_up(self, owner: Owner) -> bool:
        """Whether a silent or rejecting switch keeps the old ingress rules from being removed."""
        job = self.unconfirmed.get(owner)
        if job is None or job.stage is _IN_FORCE:
            return False
        ingress, transit, _ = job.rule_set
        return any(map(self._is_silent, job.group.waits)) or self._was_rejected(transit, ingress)

    def tick(self, now: float) -> set[int]:
        """Return the switches that have just taken the last of what they had rejected."""
        if self._to_linger:
            self._lingering.append((now + LINGER, self._to_linger))
            self._to_linger = []
        while self._lingering and self._lingering[0][0] <= now:
            self._expired += self._lingering.popleft()[1]
        shadows = map(self.shadows.__getitem__, self.rejecting)
        recovered = {each.dpid for each in shadows if not each.rejected and not each.retried}
        self.rejecting -= recovered
        for dpid in self.rejecting:
            self.shadow(dpid).retry(now)
        blocked, self._blocked = self._blocked, {}
        for owner in blocked:
            if (job := self.unconfirmed.get(owner)) and not job.group.waits:
                self._progressed[owner] = job
                if not self._await({owner: job}, job.needed):
                    self._advance({owner: job})
        return recovered

    def flush(self, pings: Iterable[int] = ()) -> list[Update]:
        """What to send now, with at least a barrier for each of the ``pings``. A silent switch gets
        nothing more until it answers."""
        for dpid in pings:
            self.shadow(dpid).barrier_due = True
        updates = []
        for dpid in sorted(self._touched):
            shadow = self.shadows[dpid]
            if shadow.online and (shadow.dirty or shadow.barrier_due) and not self._is_silent(dpid):
                updates.append(shadow.take_update())
        self._touched.clear()
        return updates
