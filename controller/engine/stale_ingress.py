"""Stale ingress rules, which an earlier controller left, and when they are known to be gone.

Until then a switch may send whatever the store says that it was given: the reservations of stored
flows, and the earlier ones whose removal it never confirmed.
"""

from collections.abc import Iterable

from controller.discovery.discovery import Discovery
from controller.model.elements import Link, format_dpid
from controller.model.flow import Direction
from controller.rules.items import Item, Meter, RuleSet
from controller.rules.mirroring import is_mirror_rule
from controller.rules.sync import Sync
from controller.rules.tunnels import is_flow_ingress


def _is_ingress(item: Item) -> bool:
    return is_flow_ingress(item) or is_mirror_rule(item)


class StaleIngress:
    def __init__(self, discovery: Discovery, sync: Sync, grace: float) -> None:
        self._discovery = discovery
        self._network = discovery.network
        self._sync = sync
        self._grace = grace
        self._absent: dict[int, set[Link]] = {}  # switches yet to connect, with their links
        self._cabled_at: dict[int, float] = {}  # when each was last seen to have such a link
        self._clearing: dict[int, int | None] = {}  # the update that ends their stale rules
        self._blocked: set[int] = set()  # a faulty switch holds up their replacements

    def expect(self, directions: Iterable[Direction]) -> None:
        """Call it before any switch connects."""
        for ingress, path in {(x.ingress, x.placement) for x in directions}:
            self._absent.setdefault(ingress, set()).update(path.links, path.backup)

    def connected(self, dpid: int, *, is_new: bool) -> None:
        self._absent.pop(dpid, None)
        if is_new or dpid in self._clearing:
            self._clearing[dpid] = None

    def may_be_on(self, dpid: int) -> bool:
        return dpid in self._clearing or dpid in self._absent

    def are_stuck_on(self, dpid: int) -> bool:
        return dpid in self._absent or dpid in self._blocked

    @property
    def are_being_replaced(self) -> bool:
        """Whether some still send packets into stale paths, until the new ones are confirmed."""
        return any(x is None and dpid not in self._blocked for dpid, x in self._clearing.items())

    @property
    def stuck_switches(self) -> set[int]:
        return {*self._absent, *self._blocked}

    def carry(self, rules: RuleSet) -> bool:
        """Whether the switches already send a flow's packets by these rules, at no lower rate."""

        def is_there(item: Item) -> bool:
            held = self._sync.shadows[item.dpid].held.get(item.key)
            if isinstance(held, Meter) and isinstance(item, Meter):
                return held.kbps >= item.kbps
            return held == item

        meters = (item for item in rules.transit if isinstance(item, Meter))
        return any(map(is_there, rules.ingress)) and all(map(is_there, meters))

    def sweep(self, now: float) -> set[int]:
        """Call it once every stored flow has had its rules asked for. Return the switches for
        which the answers above have changed."""
        done = [x for x in self._clearing if x not in self._network.switches or self._is_clear(x)]
        for dpid in done:
            del self._clearing[dpid]
        is_faulty = self._network.trouble or self._sync.rejecting
        blocked = {x for x, update in self._clearing.items() if is_faulty and update is None}
        changed, self._blocked = blocked ^ self._blocked, blocked
        return {*done, *changed, *self._give_up_on_absent(now)}

    def _is_clear(self, dpid: int) -> bool:
        """A stale rule that is about to be replaced is not deleted, so this may take a while."""
        self._sync.sweep_ingress(dpid, _is_ingress)
        shadow = self._sync.shadows[dpid]
        left = map(shadow.held.get, (*shadow.stale, *shadow.rejected, *shadow.retried))
        if any(item and _is_ingress(item) for item in left):
            self._clearing[dpid] = None
            return False
        update = self._clearing[dpid] = self._clearing[dpid] or shadow.last_update()
        return update is None or shadow.confirmed >= update

    def _give_up_on_absent(self, now: float) -> list[int]:
        """Like a lost switch, an absent one may be sending for as long as a cable from it is up."""
        for dpid, links in self._absent.items():
            if dpid not in self._cabled_at or any(map(self._leads_from_absent_switch, links)):
                self._cabled_at[dpid] = now
        gone = [x for x in self._absent if now - self._cabled_at[x] >= self._grace]
        for dpid in gone:
            del self._absent[dpid]
            message = f"Switch {format_dpid(dpid)} is gone, and nothing is held for it any more"
            self._discovery.events.add(now, "switch.gone", message, dpid=dpid)
        return gone

    def _leads_from_absent_switch(self, link: Link) -> bool:
        network, discovery = self._network, self._discovery
        if link.src.dpid in network.switches or link.dst not in discovery.ports.up_since:
            return False
        if link.dst in network.edges or link.dst in discovery.edges.dormant:
            return False
        return discovery.links.arriving.get(link.dst) not in network.capacity
