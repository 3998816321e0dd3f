"""Deriving the rules of stored flows before any switch is ours.

A standby does this as the leader writes, in an engine that is never stepped and so sends nothing.
The switches nearly always hold just those rules, so they are *presumed* to be in force. When a
switch reports, each flow of which it lacks anything is *retracted*: its rules are no longer wanted,
and those that are there count as stale. Such a flow is checked and installed like any other. So a
warm restart by itself never sends a message to a switch.
"""

from controller.engine.installs import Installs, owner_of
from controller.engine.unsaved import Held
from controller.model.elements import Switch
from controller.model.flow import Flow, Reservation
from controller.model.network import Network
from controller.rules.items import Item, Meter, RuleSet
from controller.rules.layout import MeterIds
from controller.rules.sync import Sync
from controller.rules.tunnels import flow_rules


class WarmRestart:
    def __init__(self, installs: Installs, sync: Sync, meter_ids: MeterIds) -> None:
        self._installs = installs
        self._sync = sync
        self._meter_ids = meter_ids
        self._likely = Network()  # what the stored flows' rules depend on, as it most likely is
        self.presumed: dict[int, Reservation] = {}  # by meter index
        self._presumed_on: dict[int, dict[int, None]] = {}  # their indexes, by switch

    def restore(self, old: Flow | None, new: Flow | None) -> None:
        """A stored flow has changed."""
        if old and old.reservation:
            self._retract(old.meter_index)
            self._installs.restore(old.meter_index, ())
        if new and (reservation := new.reservation):
            self._installs.restore(new.meter_index, reservation.directions)
            if rules := self._likely_rules(reservation):
                self._installs.presume(reservation, rules)
                self.presumed[new.meter_index] = reservation
                for dpid in reservation.placement.all_switches:
                    self._presumed_on.setdefault(dpid, {})[new.meter_index] = None

    def take_over(self, held: Held) -> None:
        """Call it once all flows are restored, and before any switch connects."""
        self._installs.finish_restoring(held)
        for shadow in self._sync.shadows.values():
            shadow.dirty.clear()  # what is to be sent will follow from what the switch reports

    def _likely_rules(self, reservation: Reservation) -> RuleSet | None:
        """None for a flow between switches, which has a rule for each host that we will find."""
        at, network = reservation.placement, self._likely
        if not all(end.mac for end in at.ends):
            return None
        for end in at.ends:
            if end.dpid not in network.switches:
                network.switches[end.dpid] = Switch(end.dpid, "")
        for link in (*at.links, *at.backup) if at.backup else ():
            network.capacity[link] = network.capacity[link.reverse] = 1
        return flow_rules(reservation, network, self._meter_ids)

    def _retract(self, index: int) -> None:
        if reservation := self.presumed.pop(index, None):
            for dpid in reservation.placement.all_switches:
                del self._presumed_on[dpid][index]
            self._installs.retract(index)

    def check(self, switch: Switch) -> None:
        """The switch has just reported what it holds."""
        lacking = self._sync.shadows[switch.dpid].dirty
        has_other_ids = self._meter_ids.on(switch).first != self._meter_ids.first  # if it has few

        def is_wrong(item: Item) -> bool:
            is_here = item.dpid == switch.dpid
            return is_here and (item.key in lacking or (has_other_ids and isinstance(item, Meter)))

        indexes = self._presumed_on.get(switch.dpid, ()) if lacking or has_other_ids else ()
        for index in list(indexes):
            wrong = list(filter(is_wrong, self._sync.items_of(owner_of(index))))
            if wrong and (has_other_ids or not self._keep_buckets(index, wrong)):
                self._retract(index)

    def _keep_buckets(self, index: int, wrong: list[Item]) -> bool:
        """Buckets do not follow from the store. If only they differ, presume those that are there.
        They are reviewed once the links' queues are known."""
        found: dict[Item, Item] = {}
        for item in wrong:
            held = self._sync.shadows[item.dpid].held.get(item.key)
            if not (isinstance(held, Meter) and isinstance(item, Meter) and held.kbps == item.kbps):
                return False
            found[item] = held
        self._sync.presume_instead(owner_of(index), found)
        return True

    def finish(self, network: Network) -> dict[int, Reservation]:
        """Discovery has settled. Return the flows whose rules need not be derived again."""
        as_presumed = {dpid for dpid, switch in network.switches.items() if not switch.vlans}
        for dpid in self._presumed_on.keys() - as_presumed:
            for index in list(self._presumed_on[dpid]):
                self._retract(index)
        missing = self._likely.capacity.keys() - network.capacity.keys()
        right = {
            index: each
            for index, each in self.presumed.items()
            if not (at := each.placement).backup
            or not any(x.reverse in missing for x in (*at.links, *at.backup))
        }
        self._likely, self.presumed, self._presumed_on = Network(), {}, {}
        return right
