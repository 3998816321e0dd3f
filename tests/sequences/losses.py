"""A flow's packets are lost in a way that no switch reports."""

from dataclasses import replace

from controller.model.elements import Link
from controller.rules.items import Rule, match
from controller.runtime.check import check
from simulator.streams import Stream
from tests.sequences.invariants import Inspection
from tests.sequences.packets import packets_of

STEP = 0.2


class Losses:
    """Part of a Sequence."""

    def lose_packets(self):
        """Within 5 s the flow delivers again if a path avoids the place, and else names it."""
        world = self.world
        self._mend_all()
        if not (choices := self._streams_to_watch()):
            return
        questions = Inspection(world).questions
        with_detours = [x for x in choices if len(questions(x[0])[0].paths()) > 1]
        flow, packet = self.rng.choice(with_detours or choices)
        self.users.unchanged = None
        self.escort.keep_only(())
        world.streams.running = [Stream(packet.header, packet.enters)]
        self._let_stream(4)
        assert self._delivery(flow).state == "ok", "a false alarm"
        assert not world.network.faulty, "a false alarm"
        place, part = self._plant(flow, packet)
        self._let_stream(5)
        self._judge_repair(world.ledger.flows[flow.id], packet, place, part)
        self.note("no more loss")
        self.fabric.lossy.clear()
        for switch in self.fabric.switches.values():
            switch.foreign = ()
            world.audit(switch.dpid)
        self._let_stream(120, until=lambda: not world.network.faulty)
        assert not world.network.faulty, "the place is never tried again"
        world.streams.running = []

    def _streams_to_watch(self):
        """Nothing else may move the flows meanwhile, and no other flow take the packets."""
        world, ledger = self.world, self.world.ledger
        is_due = any(x.due(world.time + 200) for x in (ledger.starts, ledger.ends))
        if is_due or world.demand or not self._at_rest:
            return []
        return [
            (flow, packet)
            for flow in ledger.flows.values()
            if flow.placement and flow.placement.links and not flow.placement.gateways
            if flow.placement.src.mac and flow.request.rate != "auto"
            if world.engine.reports.status(flow).policed
            for packet in list(packets_of(flow, ()))[:1]
        ]

    def _plant(self, flow, packet):
        links = flow.placement.links
        hop = self.rng.randint(0, len(links))
        if self.rng.random() < 0.5:
            self.note("loss on", link := self.rng.choice(links))
            self.fabric.lossy.add(link)
            return link, link.src
        port = links[hop - 1].dst if hop else packet.enters
        fields = match(eth_src=packet.header["eth_src"], eth_type=packet.header["eth_type"])
        if packet.header["eth_type"] not in (0x0800, 0x86DD):
            fields = fields[:1]
        self.note("foreign", rule := Rule(port.dpid, 0, 1000, fields))
        self.fabric.switches[port.dpid].foreign = (rule,)
        return rule, port.dpid

    def _judge_repair(self, flow, packet, place, part):
        world = self.world
        assert flow.placement, "loss has cost the flow its place"
        arrives = bool(self.fabric.trace(packet.header, packet.enters).arrivals)
        checked = []
        world.threads.start_client(lambda: checked.extend(check(world.leadership, flow.id)[1]))
        self._let_stream(30, until=lambda: checked)
        if arrives:
            assert checked[0].delivery.state == "ok", checked
            world.seen["loss avoided"] += 1
            return
        assert self._delivery(flow)[:3] == ("dead", 1, place)
        assert checked[0].delivery[:3] == ("dead", 1, place), checked
        [question] = Inspection(world).questions(flow)
        ends = flow.placement.src.dpid, flow.placement.dst.dpid
        paths = [] if part in ends else replace(question, closed=question.closed | {part}).paths()
        assert not paths, f"{flow.id} could avoid {place} on {paths}"
        world.seen[f"loss named {'on a link' if isinstance(place, Link) else 'in a switch'}"] += 1

    def _delivery(self, flow):
        return self.world.engine.reports.status(self.world.ledger.flows[flow.id]).delivery

    def _let_stream(self, seconds, until=bool):
        for _ in range(round(seconds / STEP)):
            self.world.tick(STEP)
            self.world.deliver()
            if until():
                return
