"""Deriving the rules of stored flows before any switch is ours.

Nearly always the switches hold just those rules, so they are *presumed* to be in force. When a
switch reports, each flow of which it lacks anything is *retracted*: its rules are no longer wanted,
and what there is of them counts as left by a stranger. Such a flow is judged first and installed
afterwards, like any other. So a presumption never causes a message to a switch.
"""

from collections.abc import Iterable

from controller.engine.installs import Installs, _Install, _owner
from controller.engine.unsaved import Held
from controller.model.flow import Flow, Reservation
from controller.model.network import Changes, Link, Network, Switch
from controller.rules.items import Item, Meter, RuleSet
from controller.rules.layout import MeterIds
from controller.rules.tunnels import flow_rules


class Presumption:
    """What the rules of stored flows depend on, as it most likely is."""

    def __init__(self, meter_ids: MeterIds) -> None:
        self._meter_ids = meter_ids
        self._network = Network()

    def rules(self, reservation: Reservation) -> RuleSet | None:
        """None for a flow between switches, which has a rule for each host that we will find."""
        at, network = reservation.placement, self._network
        if not all(end.mac for end in at.ends):
            return None
        for end in at.ends:
            if end.dpid not in network.switches:
                network.switches[end.dpid] = Switch(end.dpid, "")
        for link in (*at.links, *at.backup) if at.backup else ():
            network.capacity[link] = network.capacity[link.reverse] = 1
        return flow_rules(reservation, network, self._meter_ids)

    def has_meter_ids_of(self, switch: Switch) -> bool:
        """One with few meters numbers them differently."""
        return self._meter_ids.on(switch).first == self._meter_ids.first

    @property
    def links(self) -> Iterable[Link]:
        """Those that are presumed to work."""
        return self._network.capacity


class PresumingInstalls(Installs):
    _presumption: Presumption
    _presumed_on: dict[int, dict[int, None]]  # the slots, by each switch that has rules of theirs
    _presumed: set[int]

    def begin_presuming(self, presumption: Presumption) -> None:
        self._presumption, self._presumed_on, self._presumed = presumption, {}, set()

    def restore(self, old: Flow | None, new: Flow | None) -> None:
        """A stored flow has changed. Call ``finish_restoring`` before any switch connects."""
        if old and old.reservation:
            self._retract(old.slot)
            self._footprints.put(old.slot, [])
            del self._installs[old.slot]
            self._ledger.slots.release(old.slot)
        if new and (reservation := new.reservation):
            self._open(new.slot)
            self._footprints.put(new.slot, reservation.directions)
            if rules := self._presumption.rules(reservation):
                self._presume(reservation, rules)

    def finish_restoring(self, held: Held) -> None:
        for slot, directions in held.items():
            self._open(slot)
            self._footprints.put(slot, [*self._footprints.live(slot), *directions])
            self._to_judge[slot] = None
        self._stale.expect(self._footprints.all_live())
        for slot in dict.fromkeys(self._fragments.elect()):
            self._sync.want_extra(_owner(slot), self._fragments.rules(slot))
        for mirror in self._sync.mirrors.values():
            mirror.dirty.clear()  # what is to be sent will follow from what the switch reports

    def _presume(self, reservation: Reservation, rules: RuleSet) -> None:
        slot, install = reservation.slot, self._installs[reservation.slot]
        install.target = install.asked = install.confirmed = reservation
        install.directions = self._footprints.live(slot)
        extra = self._fragments.renew(slot, install.directions, rules.entry)
        self._sync.presume(_owner(slot), rules._replace(extra=extra))
        self._presumed.add(slot)
        for item in (*rules.entry, *rules.base):
            self._presumed_on.setdefault(item.dpid, {})[slot] = None

    def _retract(self, slot: int) -> None:
        if slot not in self._presumed:
            return
        self._presumed.remove(slot)
        for item in self._sync.items_of(_owner(slot)):
            self._presumed_on[item.dpid].pop(slot, None)
        self._sync.retract(_owner(slot))
        self._fragments.renew(slot, (), ())
        self._installs[slot] = _Install()

    def check(self, switch: Switch) -> None:
        """The switch has just told its mirror what it holds."""
        lacking = self._sync.mirrors[switch.dpid].dirty
        other_ids = not self._presumption.has_meter_ids_of(switch)

        def is_wrong(item: Item) -> bool:
            is_here = item.dpid == switch.dpid
            return is_here and (item.key in lacking or (other_ids and isinstance(item, Meter)))

        for slot in list(self._presumed_on.get(switch.dpid, ())) if lacking or other_ids else ():
            if any(map(is_wrong, self._sync.items_of(_owner(slot)))):
                self._retract(slot)

    def end_presumption(self) -> None:
        """Discovery has settled, and every flow is due to have its rules derived. Strike off
        those for which that would change nothing."""
        if not self._presumed:
            return
        network = self._network
        for dpid in self._presumed_on.keys() - network.switches.keys():
            for slot in list(self._presumed_on[dpid]):
                self._retract(slot)
        for slot in self._presumed:
            self._due.pop(slot, None)
        self.note_network(Changes(links=set(self._presumption.links) - network.capacity.keys()))
        self._presumed_on, self._presumed = {}, set()
