"""Bringing each flow's rules in line with the ledger, in an order that overloads no link.

``rules/sync.py`` takes each rule set through its stages. This module decides when to ask it for
one, and tells the ledger which rules are installed. Those that cannot go, because a switch is
silent or rejects the change, it marks as pending teardown.

Here and in ``held_back.py`` flows go by their meter index, since rules can outlast their flow.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from controller.engine.held_back import HeldBack, growth, safe_step
from controller.engine.stale_ingress import StaleIngress
from controller.model.account import Amounts, Paths, add_to, load_of, paths_of
from controller.model.elements import Link, SwitchState
from controller.model.flow import Direction, Flow, Reservation
from controller.model.ledger import Ledger
from controller.model.network import Changes, Network
from controller.rules.flow_buckets import FlowBuckets
from controller.rules.fragments import Tracking
from controller.rules.items import NOTHING, Owner, RuleSet
from controller.rules.policing import Policing
from controller.rules.sync import ITEMS_PER_FLOW, Sync
from controller.rules.tunnels import with_meters_in_ingress


class Failure(NamedTuple):
    flow: Flow
    dpid: int  # the switch that is to blame
    running: Reservation | None  # what the switches confirmed last


@dataclass(slots=True)
class _Install:
    """The rules of one meter index. None stands for no rules."""

    target: Reservation | None = None  # what the ledger said when we last looked
    asked: Reservation | None = None  # the target, a step towards it, or an earlier target
    directions: Sequence[Direction] = ()  # of what is asked
    confirmed: Reservation | None = None
    tolerated: Reservation | None = None  # a target to keep although it cannot be installed now


_Step = tuple[int, Reservation | None, Sequence[Direction]]
"""A meter index, what to ask for next, and the directions of that."""


class _Group(NamedTuple):
    steps: list[_Step]
    more: Amounts  # that each of them can then send
    is_stored: bool  # whether their old paths are only what an earlier controller stored


def owner_of(index: int) -> Owner:
    return "flow", index


def _worked_off(indexes: dict[int, None], count: int) -> Iterator[int]:
    """The first ``count`` keys. Each is removed once the caller's loop has finished with it."""
    for index in list(islice(indexes, count)):
        yield index
        del indexes[index]
    if not indexes:
        indexes.clear()  # an emptied dict is as slow to iterate as a full one


class Installs:
    def __init__(
        self,
        network: Network,
        ledger: Ledger,
        sync: Sync,
        policing: Policing,
        stale: StaleIngress,
        buckets: FlowBuckets,
        rules_of: Callable[[Reservation], RuleSet],
    ) -> None:
        self._network = network
        self._ledger = ledger
        self._sync = sync
        self._policing = policing
        self._buckets = buckets
        self._rules_of = rules_of
        self._stale = stale
        self._tracking = Tracking()
        self._installs: dict[int, _Install] = {}
        self._due: dict[int, None] = {}  # flows whose rules are to be derived again
        self._to_judge: dict[int, None] = {}  # flows that may have progressed, or got stuck
        self._waiting = HeldBack(network, ledger, policing)
        self._held_back = self._waiting.links
        self._troubled: dict[int, None] = {}  # flows that may have failed
        self._rejected_by: dict[int, int] = {}  # the switch, by meter index
        self._transit_kept: set[int] = set()  # flows whose old transit rules stay for an undo
        self._paused: list[str] = []  # flows that are best-effort for a moment, and not yet logged
        self._is_untidy = False  # whether rules were asked for since all that was due was done

    # Questions.

    @property
    def has_work(self) -> bool:
        may_tidy = self._is_untidy and not self._ledger.unstored
        return bool(self._due or self._to_judge or self._troubled) or may_tidy

    @property
    def has_flows_due(self) -> bool:
        """Besides those whose rules wait for the store."""
        return not self._due.keys() <= self._ledger.unstored

    @property
    def is_judging(self) -> bool:
        return bool(self._to_judge)

    def is_running(self, flow: Flow) -> bool:
        """Whether the switches have confirmed that its packets go as the ledger says."""
        asked = install.asked if (install := self._installs.get(flow.meter_index)) else None
        return self._sync.is_in_force(owner_of(flow.meter_index)) and asked == flow.reservation

    def is_confirmed(self, flow: Flow) -> bool:
        """Whether it is running, and nothing is left to tidy up."""
        return self.is_running(flow) and owner_of(flow.meter_index) not in self._sync.unconfirmed

    def is_at_rest(self, index: int) -> bool:
        """Whether the flow's rules are done, or wait only for a faulty switch."""
        is_asked = (self._installs.get(index) or _Install()).asked == self._target(index)
        awaited = self._sync.awaited(owner_of(index))
        return (is_asked and all(map(self._network.is_silent, awaited))) or self._is_stuck(index)

    def _target(self, index: int) -> Reservation | None:
        flow = self._ledger.by_meter_index.get(index)
        return flow.reservation if flow else None

    def _is_stuck(self, index: int) -> bool:
        """Whether its installed rules will stay as they are until some switch is back in order."""
        install = self._installs.get(index) or _Install()
        if index in self._held_back and install.tolerated == install.target:
            return True
        installed, stale = self._ledger.installed.get(index, ()), self._stale
        if any(stale.are_stuck_on(x.ingress) and x not in install.directions for x in installed):
            return True
        return bool(self._network.trouble or self._sync.rejecting) and (
            any(self._network.is_silent(each.ingress) for each in installed)
            or self._sync.is_held_up(owner_of(index))
        )

    # What has happened.

    def note_flows(self, flows: Iterable[Flow], *, is_urgent: bool = False) -> None:
        """These flows have changed, or are gone. Urgent ones go to the head of the queue."""
        indexes = dict.fromkeys(flow.meter_index for flow in flows if flow.has_started)
        if is_urgent and indexes:
            indexes, self._due = self._due, indexes
        self._due.update(indexes)

    def note_network(self, changes: Changes) -> None:
        """Flows that are held back may fit now, and others may be stuck, or no longer be."""
        network, ledger = self._network, self._ledger
        if changes.links or changes.detours:
            self._due.update(dict.fromkeys(self._held_back))
        if changes.detours:
            faulty = (*network.trouble, *self._stale.stuck_switches)
            entering = (x for dpid in faulty for x in ledger.entering.get(dpid, ()))
            indexes = (*ledger.pending_teardown, *self._held_back, *self._unconfirmed(), *entering)
            self._to_judge.update(dict.fromkeys(indexes))

    def sweep_stale_ingress(self, now: float) -> None:
        for dpid in sorted(self._stale.sweep(now)):
            for index in self._ledger.entering.get(dpid, ()):
                if self._ledger.installed[index] != self._installs[index].directions:
                    self._to_judge[index] = None
            self._due.update(dict.fromkeys(self._held_back))

    def _unconfirmed(self) -> list[int]:
        return [owner[1] for owner in self._sync.unconfirmed if owner[0] == "flow"]

    def tolerate(self, flow: Flow) -> None:
        """The flow keeps its place as it is now, even if a switch keeps its rules waiting."""
        if flow.reservation:
            self._open(flow.meter_index).tolerated = flow.reservation

    def note_progress(self, count: int) -> None:
        """Take in what the switches have confirmed or rejected. This looks at more flows than a
        step of ``count`` can add, so it never falls behind."""
        for (kind, index, *_), dpid in self._sync.newly_rejected().items():
            if kind == "flow":
                self._rejected_by[index], self._to_judge[index] = dpid, None
        progressed = self._sync.newly_progressed()
        self._to_judge.update((owner[1], None) for owner in progressed if owner[0] == "flow")
        faults = self._network.trouble or self._sync.rejecting or self._stale.stuck_switches
        freed, may_stick = False, bool(faults or self._held_back or self._ledger.pending_teardown)
        for index in _worked_off(self._to_judge, 2 * ITEMS_PER_FLOW * count):
            if install := self._installs.get(index):
                freed |= self._judge(index, install, may_stick)
        if freed:
            self._due.update(dict.fromkeys(self._held_back))

    def _judge(self, index: int, install: _Install, may_stick: bool) -> bool:
        """Tell the ledger of a flow's progress. Return whether held-back flows may fit now."""
        is_in_force = self._sync.is_in_force(owner_of(index))
        if not (is_in_force or may_stick or index in self._rejected_by):
            return False
        ledger, asked, freed = self._ledger, install.directions, False
        if (installed := ledger.installed.get(index, ())) != asked:
            is_clean = self._holds_only_what_is_asked
            left = [x for x in installed if x in asked or not is_clean(index, x.ingress)]
            if freed := len(left) < len(installed):
                ledger.install(index, left)
                ledger.bandwidth_freed |= bool(ledger.waiting) and self._shared_meters(installed)
                if install.asked != install.target:
                    self._due[index] = None
        if is_in_force:
            install.confirmed = install.asked
            if install.asked == install.tolerated:
                install.tolerated = None
        is_stuck = may_stick and index in ledger.installed and self._is_stuck(index)
        if is_stuck != (index in ledger.pending_teardown):
            ledger.set_pending_teardown(index, is_stuck)
            freed = True
        if is_stuck or index in self._rejected_by or index in self._held_back:
            self._troubled[index] = None
        if not (index in ledger.installed or install.target or install.tolerated):
            del self._installs[index]
            ledger.meter_indexes.release(index)
        return freed

    def _shared_meters(self, directions: Sequence[Direction]) -> bool:
        """Whether a flow may have been waiting for one of their meters."""
        switches = filter(None, (self._network.switches.get(x.ingress) for x in directions))
        return any(map(self._ledger.meter_indexes.share_meters_of, switches))

    def _holds_only_what_is_asked(self, index: int, dpid: int) -> bool:
        return self._sync.is_in_force(owner_of(index), dpid) and not self._stale.may_be_on(dpid)

    # Asking for rules.

    def update(self, count: int) -> list[str]:
        """Ask for the rules of up to ``count`` flows, as far as they can safely go in now. Return
        the flows whose rules had to come out for a moment."""
        self._due.update(dict.fromkeys(self._waiting.newly_policed()))
        if self._due:
            self._is_untidy = True
            self._advance(list(islice(self._due, count)))
            self._due = self._due or {}  # an emptied dict is as slow to go over as a full one
            self.note_progress(count)
        if not (self._due or self._to_judge or self._ledger.unstored):
            self._tidy_up()
        paused, self._paused = self._paused, []
        return paused

    def _tidy_up(self) -> None:
        if self._is_untidy and self._held_back:
            for x in self._waiting.to_pause(self._unconfirmed(), self._is_stuck, self._is_idle):
                self._ask([(x.meter_index, None, ())])
                self._due[x.meter_index] = None
                self._paused.append(x.id)
        self._is_untidy = False
        self._sync.want_all(self._tracking.update())
        for index in list(self._transit_kept):
            flow = self._ledger.by_meter_index.get(index)
            if not (flow and flow.id in self._ledger.undecided) and index not in self._held_back:
                self._sync.want(("undo", index), NOTHING)
                self._transit_kept.discard(index)

    def _open(self, index: int) -> _Install:
        if index not in self._installs:
            self._installs[index] = _Install()
            self._ledger.meter_indexes.hold(index)
        return self._installs[index]

    def _advance(self, indexes: list[int]) -> None:
        """Flows with the same old and new paths and rates are asked for together."""
        groups: dict[tuple[Paths, Paths, bool], list[_Step]] = {}
        for index in indexes:
            if index in self._ledger.unstored:  # it will be noted again
                del self._due[index]
                continue
            target, install = self._target(index), self._open(index)
            if install.tolerated != target:
                install.tolerated = None
            if install.target != target:
                self._rejected_by.pop(index, None)
            install.target, self._to_judge[index] = target, None
            installed = self._ledger.installed.get(index, ())
            step = safe_step(target, installed) if target and installed else target
            directions = step.directions if step else ()
            inherited = () if install.directions else installed
            is_stored = bool(inherited) and any(self._stale.may_be_on(x.ingress) for x in inherited)
            key = paths_of(installed), paths_of(directions), is_stored
            groups.setdefault(key, []).append((index, step, directions))
        self._ask_or_hold(
            [_Group(steps, growth(*key[:2]), key[2]) for key, steps in groups.items()]
        )

    def _ask_or_hold(self, groups: list[_Group]) -> None:
        """Each link is checked once for all of them. If one lacks room, they take turns."""
        total: dict[Link, int] = {}
        for steps, more, _ in groups:
            add_to(total, more, len(steps))
        # Stored paths count already, but may have been held back when the last controller ended.
        stored = (load_of(paths_of(steps[0][2])) for steps, _, is_stored in groups if is_stored)
        full = self._waiting.without_room({x: 0 for each in stored for x in each} | total)
        if full and (len(groups) > 1 or len(groups[0].steps) > 1):
            alone = [groups[0]._replace(steps=[each]) for each in groups[0].steps]
            for group in groups if len(groups) > 1 else alone:
                self._ask_or_hold([group])
            return
        if full and total.keys().isdisjoint(full) and (step := groups[0].steps[0][1]):
            full = [] if self._stale.carry(self._rules_of(step)) else full
        if not full:
            self._sync.want_all(self._policing.make_room(total))
        unpoliced = set(self._policing.without_room(total))
        for steps, more, is_stored in groups:
            unready = [x for x in more if x in unpoliced] if unpoliced else []
            indexes = [index for index, _, _ in steps]
            if not (links := full or (unready and self._waiting.await_policers(indexes, unready))):
                self._ask(steps, is_policed=not unready)
            for index in indexes:
                if not self._held_back.pop(index, None) and links and is_stored:
                    self._paused.append(self._ledger.by_meter_index[index].id)  # its stale rules go
                if links:
                    self._held_back[index] = links
                del self._due[index]

    def _ask(self, steps: list[_Step], *, is_policed: bool = True) -> None:
        ledger, wanted = self._ledger, []
        for index, step, _ in steps:
            self._buckets.size(index, step)
            owner, rules = owner_of(index), self._rules_of(step) if step else NOTHING
            if is_policed and index not in ledger.installed:
                rules = with_meters_in_ingress(rules)
            flow = ledger.by_meter_index.get(index)
            if flow and ledger.undecided.get(flow.id) and index not in self._transit_kept:
                # With its old path still in the switches, an undo changes only its ingress rules.
                self._sync.want(("undo", index), RuleSet(transit=self._sync.transit_of(owner)))
                self._transit_kept.add(index)
            self._tracking.renew(index, rules.extra)
            wanted.append((owner, rules))
        self._sync.want_together(wanted, stands_alone=is_policed)
        for index, step, directions in steps:
            install, old = self._installs[index], ledger.installed.get(index)
            install.asked, install.directions = step, directions
            ledger.install(
                index, [*old, *[x for x in directions if x not in old]] if old else directions
            )

    def _is_idle(self, index: int) -> bool:
        installed = self._ledger.installed.get(index, ())
        return all(self._holds_only_what_is_asked(index, each.ingress) for each in installed)

    # Taking over from an earlier controller, before any switch connects.

    def restore(self, index: int, directions: Sequence[Direction]) -> None:
        """The stored flow with this meter index has these directions now."""
        self._ledger.install(index, directions)
        if directions:
            self._open(index)
        else:
            del self._installs[index]
            self._ledger.meter_indexes.release(index)

    def presume(self, reservation: Reservation, rules: RuleSet) -> None:
        """Count a restored flow's rules as confirmed."""
        index, directions = reservation.meter_index, self._ledger.installed[reservation.meter_index]
        self._installs[index] = _Install(reservation, reservation, directions, reservation)
        self._tracking.renew(index, rules.extra)
        self._sync.presume(owner_of(index), rules)

    def retract(self, index: int) -> None:
        self._sync.retract(owner_of(index))
        self._tracking.renew(index, ())
        self._installs[index] = _Install()

    def finish_restoring(self, held: Mapping[int, Sequence[Direction]]) -> None:
        """``held`` are the stored directions whose removal no switch has confirmed."""
        installed = self._ledger.installed
        for index, directions in held.items():
            self.restore(index, [*installed.get(index, ()), *directions])
            self._to_judge[index] = None
        self._stale.expect(each for directions in installed.values() for each in directions)

    # Failures, for repair to handle.

    def failures(self, count: int) -> Iterator[Failure]:
        """The flows whose rules a switch blocks. Each is forgotten once it has been handled."""
        for index in _worked_off(self._troubled, count):
            install, flow = self._installs.get(index), self._ledger.by_meter_index.get(index)
            target = flow and flow.reservation
            if install and flow and target and install.target == target != install.tolerated:
                if index in self._rejected_by and install.confirmed == target:
                    install.confirmed = None  # a rule that it had is gone, and stays out
                if (dpid := self._to_blame(index, install, target)) is not None:
                    yield Failure(flow, dpid, install.confirmed)
            self._rejected_by.pop(index, None)

    def _to_blame(self, index: int, install: _Install, target: Reservation) -> int | None:
        if index in self._rejected_by:
            return self._rejected_by[index]
        if install.confirmed == target:
            return None  # it only waits for what the silent switch holds already
        meters = self._waiting.awaited_policers(index)
        if refusing := [x for x in meters if self._network.trouble.get(x) is SwitchState.REFUSING]:
            return refusing[0]
        silent = filter(self._network.is_silent, (*self._sync.awaited(owner_of(index)), *meters))
        if own := sorted(target.placement.all_switches.intersection(silent)):
            return own[0]
        if (other := self._waiting.blocker_of(index)) is None:
            return None
        switches = [dpid for x in self._ledger.installed[other] for dpid in x.placement.switches]
        suspects = (*self._sync.awaited(owner_of(other)), *switches)
        return next((x for x in suspects if x in self._network.trouble), switches[0])
