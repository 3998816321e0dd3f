"""Running traces of L3 paths: sending their probes, and taking in what the switches see."""

from collections.abc import Callable, Iterator

from controller.discovery.outbox import Outbox
from controller.discovery.traces import Chain, Probe, Seen, Trace, can_extend
from controller.model.elements import Address
from controller.model.l3_paths import Pair, are_near
from controller.model.network import Network

SILENCE = 0.4
"""Seconds after which a trace's partial result counts, even if it is only a silent source."""
GIVE_UP = 1.6
MAX_MIRRORED = 4


class Tracer:
    def __init__(
        self, network: Network, outbox: Outbox, judge: Callable[[Trace, float], None], now: float
    ) -> None:
        """``judge`` is called for each trace when it ends, and for a slow one also midway."""
        self._network = network
        self._judge = judge
        self.traces: dict[Pair, Trace] = {}
        self._tokens: dict[int, tuple[Trace, Chain]] = {}  # with the segments known so far
        self._last_token = round(now * 1e6) * 2  # even, and unlike an earlier controller's
        self._mirroring: dict[Pair, Trace] = {}
        self.changed_mirrors: dict[Pair, None] = {}
        self._outbox = outbox

    def begin(self, trace: Trace) -> None:
        self.traces[trace.pair] = trace
        self._probe(trace, ())

    def _probe(self, trace: Trace, chain: Chain) -> None:
        """Send the probe that shows which segment follows those in ``chain``."""
        src, dst, _ = trace.pair
        mac, vlan = (chain[-1].dst, chain[-1].vlan) if chain else (trace.ends[0], trace.vlan)
        self._last_token = token = (self._last_token + 2) % 2**32
        self._tokens[token] = trace, chain
        trace.tokens.append(token)
        port = host.port if (host := self._network.host_in(mac, vlan)) else None
        addresses = (src, dst) if chain else (dst, src)
        self._outbox.probes.append(Probe(mac, port, vlan, *addresses, token, bool(chain)))

    def seen(self, seen: Seen, dpid: int, now: float) -> None:
        if seen.token is None:
            for pair, trace in self._mirroring.items():
                is_in_vlan = pair.vlan in (None, seen.segment.vlan) or not pair.is_near
                if (seen.src, seen.dst) == pair[:2] and dpid in trace.mirrored_on and is_in_vlan:
                    trace.note_copy(seen, dpid)
                    self.changed_mirrors[pair] = None
        elif found := self._tokens.pop(seen.token, None):
            trace, chain = found
            if (seen.src, seen.dst) == trace.pair[:2] and can_extend(chain, seen.segment):
                self._go_on(trace, (*chain, seen.segment), now)
            elif (seen.dst, seen.src) == trace.pair[:2] and self._may_end(trace, chain):
                self._arrive(trace, chain, now)

    def _may_end(self, trace: Trace, chain: Chain) -> bool:
        """Whether an answer comes from the destination, and not from a firewall that answers for
        it. The destination may use another interface in its subnet, or share a port with its
        router."""
        macs = (*chain[-1][:2], trace.ends[1]) if chain else ("", "", "")
        sender, receiver, owner = map(self._network.hosts.get, macs)
        if receiver and owner and receiver.port == owner.port:
            return True
        return sender is not None and any(are_near(ip, trace.pair.dst) for ip in sender.ips)

    def _go_on(self, trace: Trace, chain: Chain, now: float) -> None:
        owners = self._network.hosts_with(Address(trace.pair.dst, chain[-1].vlan)).values()
        if chain[-1].dst in (trace.ends[1], *(host.mac for host in owners)):
            self._arrive(trace, chain, now)
        else:
            trace.reach(chain)
            self._probe(trace, chain)

    def _arrive(self, trace: Trace, chain: Chain, now: float) -> None:
        trace.chain, trace.has_arrived = chain, True
        if strangers := list(self._strangers(trace)):
            self._outbox.questions += strangers
        else:
            self._end(trace, now)

    def _strangers(self, trace: Trace) -> Iterator[Address]:
        """The MACs on the L3 path that belong to no known host yet."""
        for src, dst, vlan in trace.chain:
            yield from (Address(x, vlan) for x in (src, dst) if not self._network.host_in(x, vlan))

    def _end(self, trace: Trace, now: float) -> None:
        del self.traces[trace.pair]
        for token in trace.tokens:
            self._tokens.pop(token, None)
        if self._mirroring.pop(trace.pair, None):
            self.changed_mirrors[trace.pair] = None
        self._judge(trace, now)

    def tick(self, elapsed: float, now: float) -> None:
        for trace in list(self.traces.values()):
            trace.age += min(elapsed, now - trace.began)
            if len(chain := trace.copied_chain()) > len(trace.chain):
                trace.is_from_traffic = True
                self._go_on(trace, chain, now)
            if trace.pair in self.traces:
                self._keep_up(trace, now)

    def _keep_up(self, trace: Trace, now: float) -> None:
        if trace.age >= GIVE_UP or (trace.has_arrived and not any(self._strangers(trace))):
            self._end(trace, now)
        elif trace.is_due_again():
            self._probe(trace, ())
            self._mirror(trace)
        elif trace.age >= SILENCE and not trace.is_judged:
            back = self.traces.get(trace.pair.reverse)
            if trace.chain or not (back and back.chain):  # the reverse trace may show a router
                trace.is_judged = True
                self._judge(trace, now)

    def _mirror(self, trace: Trace) -> None:
        if (
            trace.may_mirror
            and trace.pair not in self._mirroring
            and len(self._mirroring) < MAX_MIRRORED
        ):
            trace.mirrored_on = self._network.hosts_on.keys() - self._network.trouble.keys()
            self._mirroring[trace.pair] = trace
            self.changed_mirrors[trace.pair] = None

    def mirrored_on(self, pair: Pair) -> set[int]:
        """The switches that are to mirror the pair's packets to the controller."""
        return self._mirroring[pair].mirrored_on if pair in self._mirroring else set()
