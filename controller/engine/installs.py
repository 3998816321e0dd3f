"""Bringing each flow's rules in line with the ledger, in an order that overloads no link.

The ledger gives room away as soon as a flow gives it up, but the switches take a moment. So a
flow's new rules are *held back* until the footprints in their way are gone. A footprint that
cannot go, because a switch is silent or rejects the change, is *stranded* in the ledger.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from controller.engine.footprints import Footprints, Overload, deadlocked
from controller.engine.stale_entries import StaleEntries
from controller.model.flow import Direction, Flow, Reservation
from controller.model.ledger import Ledger
from controller.model.network import Changes, Link, Network, SwitchState, format_dpid
from controller.rules.fragments import Fragments
from controller.rules.items import NOTHING, Owner, RuleSet
from controller.rules.policing import Policing
from controller.rules.sync import ITEMS_PER_FLOW, Sync
from controller.rules.tunnels import with_meters_in_entry


class Failure(NamedTuple):
    flow: Flow
    dpid: int  # the switch that is to blame
    running: Reservation | None  # what the switches confirmed last


@dataclass(slots=True)
class _Install:
    """The rules in one slot. None stands for no rules."""

    target: Reservation | None = None  # what the ledger said when we last looked
    asked: Reservation | None = None  # the target, a step towards it, or an earlier target
    directions: Sequence[Direction] = ()  # of what is asked
    confirmed: Reservation | None = None
    tolerated: Reservation | None = None  # a target to keep although it cannot be installed now
    unsent: list[Direction] = field(default_factory=list)  # they count once the entry is sent


def _owner(slot: int) -> Owner:
    return "flow", slot


class Installs:
    def __init__(
        self,
        network: Network,
        ledger: Ledger,
        sync: Sync,
        policing: Policing,
        footprints: Footprints,
        stale: StaleEntries,
        rules_of: Callable[[Reservation], RuleSet],
    ) -> None:
        self._network = network
        self._ledger = ledger
        self._sync = sync
        self._policing = policing
        self._rules_of = rules_of
        self._footprints = footprints
        self._stale = stale
        self._fragments = Fragments()
        self._installs: dict[int, _Install] = {}
        self._due: dict[int, None] = {}  # slots whose rules are to be derived again
        self._to_judge: dict[int, None] = {}  # slots that may have progressed, or got stuck
        self._held_back: dict[int, list[Link]] = {}
        self._unpoliced: dict[Link, set[int]] = {}  # the slots held back by ordinary traffic
        self._troubled: dict[int, None] = {}  # slots that may have failed
        self._rejected_by: dict[int, int] = {}
        self._bases_kept: set[int] = set()
        self._paused: list[str] = []
        self._is_untidy = False  # whether rules were asked for since all that was due was done

    def _worked_off(self, slots: dict[int, None], count: int) -> Iterator[int]:
        """The first slots. Each is struck off once the loop's body has finished it."""
        for slot in list(islice(slots, count)):
            yield slot
            del slots[slot]
        if not slots:
            slots.clear()  # an emptied dict takes as long to go over as it did when it was full

    # Questions.

    @property
    def has_work(self) -> bool:
        may_tidy = self._is_untidy and not self._ledger.unstored
        return bool(self._due or self._to_judge or self._troubled) or may_tidy

    @property
    def is_judging(self) -> bool:
        return bool(self._to_judge)

    def is_running(self, flow: Flow) -> bool:
        """Whether the switches have confirmed that its packets go as the ledger says."""
        install = self._installs.get(flow.slot) or _Install()
        return self._sync.is_in_force(_owner(flow.slot)) and install.asked == flow.reservation

    def is_confirmed(self, flow: Flow) -> bool:
        """Whether it is running, and nothing is left to tidy up."""
        return self.is_running(flow) and _owner(flow.slot) not in self._sync.unconfirmed

    def is_at_rest(self, slot: int) -> bool:
        """Whether all that is left to do in the slot, if anything, waits for a faulty switch."""
        if self._is_stuck(slot):
            return True
        install = self._installs.get(slot) or _Install()
        is_asked = install.asked == self._target(slot)
        return is_asked and all(map(self._network.is_silent, self._sync.awaited(_owner(slot))))

    def _target(self, slot: int) -> Reservation | None:
        flow = self._ledger.in_slot.get(slot)
        return flow.reservation if flow else None

    def _is_stuck(self, slot: int) -> bool:
        """Whether its footprint will stay as it is until some switch is back in order."""
        if (install := self._installs.get(slot)) is None:
            return False
        if slot in self._held_back and install.tolerated == install.target:
            return True
        live = self._footprints.live(slot)
        if any(self._stale.are_stuck_on(x.ingress) and x not in install.directions for x in live):
            return True
        return bool(self._network.trouble or self._sync.rejecting) and (
            any(self._network.is_silent(each.ingress) for each in live)
            or self._sync.is_held_up(_owner(slot))
        )

    # What has happened.

    def note_flows(self, flows: Iterable[Flow], *, is_urgent: bool = False) -> None:
        """These have changed, or are gone. Urgent ones go to the head of the queue."""
        slots = dict.fromkeys(flow.slot for flow in flows if flow.has_started)
        if is_urgent and slots:
            slots, self._due = self._due, slots
        self._due.update(slots)

    def note_network(self, changes: Changes) -> None:
        """Have the rules that depend on these changes derived again."""
        network, ledger = self._network, self._ledger
        # A flow between switches has a rule for each host on them.
        dpids = {*changes.switches, *(host.port.dpid for host in changes.hosts)}
        macs = [mac for dpid in changes.switches for mac in network.hosts_on.get(dpid, ())]
        ends = [*(host.mac for host in changes.hosts), *macs, *map(format_dpid, dpids)]
        at_ends = {x: None for end in dict.fromkeys(ends) for x in ledger.at_end.get(end, ())}
        self.note_flows(map(ledger.flows.__getitem__, at_ends))
        # A protected flow sends ARP replies against its own direction.
        opposite = (each for link in changes.links for each in ledger.on_link.get(link.reverse, ()))
        self.note_flows(ledger.flows[x] for x in opposite if ledger.flows[x].request.protect)
        if changes.links or changes.detours:
            self._due.update(dict.fromkeys(self._held_back))
        if changes.detours:
            faulty = (*network.trouble, *self._stale.stuck_switches)
            entering = (x for dpid in faulty for x in self._footprints.entering(dpid))
            slots = (*ledger.stranded, *self._held_back, *self._unconfirmed(), *entering)
            self._to_judge.update(dict.fromkeys(slots))

    def sweep_stale_entries(self, now: float) -> None:
        footprints = self._footprints
        for dpid in sorted(self._stale.sweep(now)):
            for slot in footprints.entering(dpid):
                if footprints.live(slot) != self._installs[slot].directions:
                    self._to_judge[slot] = None
            self._due.update(dict.fromkeys(self._held_back))

    def _unconfirmed(self) -> list[int]:
        return [owner[1] for owner in self._sync.unconfirmed if owner[0] == "flow"]

    def tolerate(self, flow: Flow) -> None:
        """The flow keeps its place as it is now, even if a switch keeps its rules waiting."""
        if flow.reservation:
            self._open(flow.slot).tolerated = flow.reservation

    def note_progress(self, count: int) -> None:
        """Take in what the switches have confirmed or rejected, and strand what is stuck. It keeps
        up with all that the rest of a step of this size can bring."""
        for (kind, slot, *_), dpid in self._sync.newly_rejected().items():
            if kind == "flow":
                self._rejected_by[slot], self._to_judge[slot] = dpid, None
        progressed = self._sync.newly_progressed()
        self._to_judge.update((owner[1], None) for owner in progressed if owner[0] == "flow")
        freed = False
        for slot in self._worked_off(self._to_judge, 2 * ITEMS_PER_FLOW * count):
            if install := self._installs.get(slot):
                freed |= self._judge(slot, install)
        if freed:
            self._due.update(dict.fromkeys(self._held_back))

    def _judge(self, slot: int, install: _Install) -> bool:
        """Return whether that may have made way for a flow that is held back."""
        sync, owner, footprints = self._sync, _owner(slot), self._footprints
        asked = install.directions
        shrunk = footprints.live(slot) != asked and footprints.keep(
            slot, lambda x: x in asked or not self._holds_only_what_is_asked(slot, x.ingress)
        )
        if sync.is_in_force(owner):
            install.confirmed = install.asked
            if install.asked == install.tolerated:
                install.tolerated = None
        if shrunk and install.asked != install.target:
            self._due[slot] = None
        is_stuck, was_stuck = self._is_stuck(slot), slot in self._ledger.stranded
        if is_stuck or was_stuck:
            self._ledger.strand(slot, footprints.of(slot) if is_stuck else {})
        if is_stuck or slot in self._rejected_by or slot in self._held_back:
            self._troubled[slot] = None
        if not (footprints.live(slot) or install.target or install.tolerated):
            del self._installs[slot]
            self._ledger.slots.release(slot)
        return shrunk or was_stuck != (slot in self._ledger.stranded)

    def _holds_only_what_is_asked(self, slot: int, dpid: int) -> bool:
        return self._sync.is_in_force(_owner(slot), dpid) and not self._stale.may_be_on(dpid)

    # Asking for rules.

    def update(self, count: int) -> list[str]:
        """Ask for the rules of so many flows, as far as they can safely go in now. Return the flows
        whose rules had to come out for a moment."""
        for link in sorted(self._unpoliced.keys() - self._policing.without_room(self._unpoliced)):
            self._due.update(dict.fromkeys(sorted(self._unpoliced[link] & self._held_back.keys())))
            del self._unpoliced[link]
        if self._due:
            self._is_untidy = True
            for slot in self._worked_off(self._due, count):
                self._advance(slot)
            self.note_progress(count)
        if not (self._due or self._to_judge or self._ledger.unstored):
            self._tidy_up()
        paused, self._paused = self._paused, []
        return paused

    def _tidy_up(self) -> None:
        if self._is_untidy:
            self._break_deadlock()
        self._is_untidy = False
        for slot in dict.fromkeys(self._fragments.elect()):
            self._sync.want_extra(_owner(slot), self._fragments.rules(slot))
        for slot in list(self._bases_kept):
            flow = self._ledger.in_slot.get(slot)
            if not (flow and flow.id in self._ledger.undecided) and slot not in self._held_back:
                self._sync.want(("undo", slot), NOTHING)
                self._bases_kept.discard(slot)

    def _open(self, slot: int) -> _Install:
        if slot not in self._installs:
            self._installs[slot] = _Install()
            self._ledger.slots.hold(slot)
        return self._installs[slot]

    def _advance(self, slot: int) -> None:
        if slot in self._ledger.unstored:  # it will be noted again
            return
        target, install = self._target(slot), self._open(slot)
        self._to_judge[slot] = None
        if install.tolerated != target:
            install.tolerated = None
        if install.target != target:
            self._rejected_by.pop(slot, None)
        install.target = target
        sent = self._sent(slot)
        step = target and self._footprints.safe_step(target, sent)
        more = self._footprints.growth(step) if step else {}
        is_stored = not install.directions and any(self._stale.may_be_on(x.ingress) for x in sent)
        links = self._footprints.without_room(more)
        if step and is_stored and not links:
            links = self._without_room_for_stored(step)
        if not links:
            self._sync.want_all(self._policing.make_room(more))
        unready = [] if links else self._policing.without_room(more)
        if links := links or self._not_policed(slot, unready):
            if is_stored and slot not in self._held_back:  # its old entry goes with the stale ones
                self._paused.append(self._ledger.in_slot[slot].id)
            self._held_back[slot] = links
        else:
            self._ask(slot, step, sent, is_policed=not unready)
            self._held_back.pop(slot, None)

    def _without_room_for_stored(self, step: Reservation) -> list[Link]:
        """A stored reservation is in the footprint already, but its rules may have been held back
        when the last controller ended. If so, they must wait on."""
        full = self._footprints.without_room(dict.fromkeys(self._footprints.during(step), 0))
        return [] if full and self._stale.carry(self._rules_of(step)) else full

    def _not_policed(self, slot: int, unready: list[Link]) -> list[Link]:
        """Those of the links on which ordinary traffic must make room before any rule goes in."""
        policing, own, links = self._policing, self._footprints.of(slot), []
        for link in unready:
            # On a new link the meter travels with the flow's base, and the entry waits for both.
            is_with_base = link not in own and not self._network.is_silent(link.src.dpid)
            # A full queue is better than rules that lead nowhere.
            must_drain = link in policing.crowded and not self._footprints.is_cut_off(slot)
            if not is_with_base or must_drain:
                links.append(link)
                self._unpoliced.setdefault(link, set()).add(slot)
        return links

    def _sent(self, slot: int) -> list[Direction]:
        live = self._footprints.live(slot)
        if self._sync.has_sent_entry(_owner(slot)):
            return list(live)
        return [each for each in live if each not in self._installs[slot].unsent]

    def _ask(
        self, slot: int, step: Reservation | None, sent: list[Direction], *, is_policed: bool = True
    ) -> None:
        install, owner = self._installs[slot], _owner(slot)
        rules = self._rules_of(step) if step else NOTHING
        if is_policed and not sent:
            rules = with_meters_in_entry(rules)
        flow = self._ledger.in_slot.get(slot)
        aside = self._ledger.undecided.get(flow.id) if flow else None
        if flow and aside and aside.before[flow.id] and slot not in self._bases_kept:
            # With its old path still in the switches, undoing it takes only its entry.
            self._sync.want(("undo", slot), RuleSet(base=self._sync.base_of(owner)))
            self._bases_kept.add(slot)
        directions = step.directions if step else []
        extra = self._fragments.renew(slot, directions, rules.entry)
        self._sync.want(owner, RuleSet(rules.entry, rules.base, extra), stands_alone=is_policed)
        install.directions = directions
        added = [each for each in directions if each not in sent]
        # On a path in use, a new rate counts at once: the meter is part of the base.
        in_use = [each.placement for each in sent]
        install.asked, install.unsent = step, [x for x in added if x.placement not in in_use]
        if len(sent) < len(self._footprints.live(slot)):
            self._due.update(dict.fromkeys(self._held_back))
        self._footprints.put(slot, [*sent, *added])

    def _break_deadlock(self) -> None:
        """Flows that each need the room of another cannot all go second. Take the rules of one
        out first; or of all whose old path is broken, since they lose nothing by it."""
        if not self._held_back:
            return
        footprints, in_slot = self._footprints, self._ledger.in_slot
        moving = {*self._held_back, *self._unconfirmed()}

        def leaving(slot: int) -> list[Link]:
            return [] if self._is_stuck(slot) else footprints.beyond(slot, self._target(slot))

        wanting = {slot: x for slot, x in self._held_back.items() if self._has_arrived(slot)}
        alone = {slot for slot in wanting if self._is_in_its_own_way(slot)}
        slots = alone or deadlocked(wanting, moving - wanting.keys(), leaving)
        locked = [in_slot[slot] for slot in slots]
        locked.sort(key=lambda flow: flow.seniority)
        for flow in [x for x in locked if footprints.is_cut_off(x.slot)] or locked[-1:]:
            self._ask(flow.slot, None, self._sent(flow.slot))
            self._due[flow.slot] = None
            self._paused.append(flow.id)

    def _is_in_its_own_way(self, slot: int) -> bool:
        target, footprints = self._target(slot), self._footprints
        if target is None or not footprints.has_stretches(target) or self._is_stuck(slot):
            return False
        return footprints.is_in_its_own_way(footprints.safe_step(target, self._sent(slot)))

    def _has_arrived(self, slot: int) -> bool:
        """Whether what was last asked for is all that the switches hold."""
        live = self._footprints.live(slot)
        return all(self._holds_only_what_is_asked(slot, each.ingress) for each in live)

    # What repair must see to.

    def overloads(self) -> Iterator[Overload]:
        return self._footprints.overloads(self._ledger)

    def failures(self, count: int) -> Iterator[Failure]:
        """The flows whose rules a switch keeps from going in, each until it has been seen to."""
        for slot in self._worked_off(self._troubled, count):
            install, flow = self._installs.get(slot), self._ledger.in_slot.get(slot)
            target = flow and flow.reservation
            if install and flow and target and install.target == target != install.tolerated:
                if slot in self._rejected_by and install.confirmed == target:
                    install.confirmed = None  # a rule that it had is gone, and stays out
                if (dpid := self._to_blame(slot, install, target)) is not None:
                    yield Failure(flow, dpid, install.confirmed)
            self._rejected_by.pop(slot, None)

    def _to_blame(self, slot: int, install: _Install, target: Reservation) -> int | None:
        if slot in self._rejected_by:
            return self._rejected_by[slot]
        if install.confirmed == target:
            return None  # it only waits for what the silent switch holds already
        meters = [x.src.dpid for x in self._held_back.get(slot, ()) if x in self._unpoliced]
        if refusing := [x for x in meters if self._network.trouble.get(x) is SwitchState.REFUSING]:
            return refusing[0]
        silent = filter(self._network.is_silent, (*self._sync.awaited(_owner(slot)), *meters))
        if own := sorted(target.placement.all_switches.intersection(silent)):
            return own[0]
        full = set(filter(self._is_overdrawn, self._held_back.get(slot, ())))
        for other in self._ledger.stranded if full else ():
            if other != slot and full & self._ledger.stranded_beyond_needs(other).keys():
                return self._stuck_on(other)
        return None

    def _is_overdrawn(self, link: Link) -> bool:
        return self._ledger.taken(link) > self._network.capacity.get(link, 0)

    def _stuck_on(self, slot: int) -> int:
        live, trouble = self._footprints.live(slot), self._network.trouble
        switches = [dpid for each in live for dpid in each.placement.switches]
        faulty = (x for x in (*self._sync.awaited(_owner(slot)), *switches) if x in trouble)
        return next(faulty, switches[0])
