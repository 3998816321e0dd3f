"""What must hold while flows move: no packet of theirs is lost."""

import math

from tests.sequences.invariants import is_reserved
from tests.sequences.packets import packets_of


class Escort:
    """Between any two batches of a planned change, sends each running flow's packets again.
    Those that were under way on a path when the flow left it, or ended, must still arrive too."""

    IN_FLIGHT = 1.2

    def __init__(self, world):
        self._world = world
        self._flows, self._last, self._under_way = {}, {}, []
        self._ended, self._waits_at = set(), {}

    def watch(self, flows):
        hosts = self._world.network.hosts.values()
        self._flows = {flow.id: list(packets_of(flow, hosts)) for flow in flows}
        self._last, self._under_way, self._ended = {}, [], set()
        self._since, self._waits_at = self._world.events.last_id, {}
        self.check()

    def release(self, flow_id, when=math.inf):
        """It need send no more."""
        when = min(when, self._world.now)
        for number, packet in enumerate(self._flows.pop(flow_id, ())):
            hops = self._last.get((flow_id, number), ())
            self._under_way += [(when, flow_id, packet, *hop) for hop in hops]
            self._ended.add(flow_id)

    def keep_only(self, flow_ids):
        """A fault may cost the others their packets."""
        self._flows = {key: self._flows[key] for key in flow_ids if key in self._flows}
        self._ended = set()

    def note_plans(self):
        """After each step. A wait that has come due stays so."""
        world = self._world
        for flow_id in self._flows.keys() & world.ledger.flows.keys():
            if (self._waits_at.get(flow_id) or math.inf) > world.latest_time:
                self._waits_at[flow_id] = world.ledger.flows[flow_id].waits_at

    def check(self):
        world = self._world
        if not self._flows and not self._ended:
            return
        for event in world.events.after(self._since):
            if event.type in ("flow.waiting", "flow.removed", "flow.expired", "flow.paused"):
                self.release(event.about["flow"], event.time - world.events.clock_offset)
        self._since = world.events.last_id
        for flow_id in list(self._flows):
            # While steps raise, a planned wait can begin and end with no event to tell of it.
            if (due := self._waits_at.get(flow_id) or math.inf) <= world.latest_time:
                self.release(flow_id, due - world.events.clock_offset)
            elif not ((flow := world.ledger.flows.get(flow_id)) and flow.placement):
                self.release(flow_id)
        for flow_id, packets in self._flows.items():
            for number, packet in enumerate(packets):
                if packet.enters == packet.leaves:
                    continue
                journey = world.fabric.trace(packet.header, packet.enters, packet.table)
                assert journey.arrivals == [(packet.leaves, packet.header)], (
                    f"{flow_id} lost a packet: {journey}"
                )
                assert is_reserved(journey), f"{flow_id} lost its reservation: {journey}"
                before = self._last.get((flow_id, number), journey.hops)
                self._last[flow_id, number] = journey.hops
                if before != journey.hops:
                    world.seen["moved under escort"] += 1
                    self._under_way += [(world.now, flow_id, packet, *hop) for hop in before]
        self._under_way = [x for x in self._under_way if world.now - x[0] <= self.IN_FLIGHT]
        for _, flow_id, packet, link, header in self._under_way:
            if flow_id in self._flows or flow_id in self._ended:
                arrivals = world.fabric.trace(header, link.dst).arrivals
                assert arrivals == [(packet.leaves, packet.header)], (
                    f"{flow_id} lost a packet under way"
                )
