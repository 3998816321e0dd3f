"""Keeping the L3 paths up to date: when a pair of addresses is traced, and what that shows.

An L3 path is traced again when a host or an address on it moves, when its flow is idle while
best-effort traffic reaches the destination, and every ``RECHECK`` seconds if it has a router.

If the source answers no probe, its L3 path is taken to be the reverse of the destination's, or else
to have no router. After a restart, the stored one stands until traffic shows another.
"""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto

from controller.discovery.outbox import Outbox
from controller.discovery.tracer import Tracer
from controller.discovery.traces import Trace
from controller.model.elements import OUTSIDE, Address, Host, Link
from controller.model.flow import Flow
from controller.model.l3_paths import DIRECT, UNKNOWN, L3Path, Pair, Segment
from controller.model.ledger import Ledger
from controller.model.names import find_ends
from controller.model.network import Network
from controller.model.problems import Problem
from controller.model.vlans import UNTAGGED

RECHECK = 2.0
"""Seconds between the traces of an L3 path that flows use, unless it is direct."""
SECOND_LOOK = 0.5
"""Seconds until a second trace after a move, since hosts may not have heard of it at the first."""
MEMORY = 30.0
"""Seconds for which an L3 path is kept that no flow uses."""
LONGEST_DOUBT = 8.0
"""While a flow is idle beside best-effort traffic, the time between traces doubles up to this."""
TRACES_PER_TICK, MAX_UNASKED_TRACES = 8, 128


class _Evidence(Enum):
    NONE = auto()  # the source does not answer
    REVERSE = auto()  # the same, but the opposite direction's path is assumed, reversed
    TRAFFIC = auto()  # mirrored packets, or the store; no probe has got through yet
    PROBES = auto()


@dataclass(slots=True)
class _Record:
    ends: tuple[str, str] | None = None  # the MACs that had the addresses at the last trace
    evidence: _Evidence = _Evidence.NONE
    traced_at: float | None = None
    due: float = 0.0
    is_wanted: bool = True  # trace it when due, even if it is direct
    may_mirror: bool = False
    look_again: bool = False
    failures: int = 0
    patience: float = RECHECK / 2
    macs: dict[str, Address] = field(default_factory=dict)  # an address for each MAC on the path


class L3Paths:
    def __init__(
        self,
        network: Network,
        ledger: Ledger,
        outbox: Outbox,
        is_busy: Callable[[Link], bool],
        now: float,
    ) -> None:
        self._network = network
        self._ledger = ledger
        self._is_busy = is_busy
        self._outbox = outbox
        self.tracer = Tracer(network, outbox, self._judge, now)
        self._records: dict[Pair, _Record] = {}
        self._by_mac: dict[str, dict[Pair, None]] = {}
        self._agenda: list[tuple[float, int, Pair]] = []
        self._entries = 0

    def restore(self, flows: Iterable[Flow]) -> None:
        """A stored flow's L3 path stands until a trace shows another. That of a waiting flow is
        unknown: it may cross a router that is no longer recorded."""
        for flow in sorted(flows, key=lambda flow: flow.placement is not None):
            if not (pair := flow.request.pair) or not (flow.placement or not pair.is_near):
                continue
            l3_path, record = _l3_path_of(flow), _Record(flow.selector.ends)
            record.evidence = _Evidence.TRAFFIC if l3_path.segments else _Evidence.NONE
            self._records[pair], self._network.l3_paths[pair] = record, l3_path
            if l3_path == DIRECT:  # it may have been assumed, and never traced
                del self._network.l3_paths[pair]

    # When to trace.

    def seek(self, pairs: Iterable[Pair], now: float) -> list[Pair]:
        """Trace those of a request's pairs that need it. Return the ones worth waiting for."""
        sought = [pair for pair in pairs if self._is_in_question(pair, now)]
        for pair in sought:
            self._begin(pair, now, may_mirror=True)
        return sought

    def _is_in_question(self, pair: Pair, now: float) -> bool:
        l3_path, record = self._network.l3_paths.get(pair, DIRECT), self._records.get(pair)
        if pair.is_near and l3_path == self._network.l3_paths.get(pair.reverse, DIRECT) == DIRECT:
            return False
        if record is None or record.traced_at is None or record.is_wanted or not l3_path.is_whole:
            return True
        is_checked = (
            l3_path == DIRECT or pair in self._ledger.pairs or now < record.traced_at + RECHECK
        )
        return not is_checked or record.ends != self._find_ends(pair)

    def is_traced(self, pair: Pair) -> bool:
        """Whether waiting longer is unlikely to show more."""
        trace = self.tracer.traces.get(pair)
        return trace is None or (trace.is_judged and not trace.chain)

    def note_hosts(self, hosts: Iterable[Host], now: float) -> None:
        """Trace again the L3 paths of these hosts, which have come, gone, moved or changed."""
        for pair in {pair: None for host in hosts for pair in self._by_mac.get(host.mac, ())}:
            self._records[pair].look_again = self._records[pair].is_wanted = True
            self._plan(pair, now)

    def doubt(self, pair: Pair, now: float) -> None:
        """Trace again: a flow is idle, while best-effort traffic reaches its destination."""
        record = self._records.get(pair)
        if record and record.traced_at is not None and now >= record.traced_at + record.patience:
            record.patience = min(record.patience * 2, LONGEST_DOUBT)
            record.is_wanted = record.may_mirror = True
            self._plan(pair, now)

    def _plan(self, pair: Pair, when: float) -> None:
        self._records[pair].due = when
        self._entries += 1
        heapq.heappush(self._agenda, (when, self._entries, pair))

    def note_pairs(self, pairs: Iterable[Pair], now: float) -> None:
        """Flows may have begun to depend on these."""
        for pair in filter(self._ledger.pairs.__contains__, dict.fromkeys(pairs)):
            record = self._records.setdefault(pair, _Record())
            if record.is_wanted or self._network.l3_paths.get(pair, DIRECT) != DIRECT:
                self._plan(pair, now)

    def tick(self, elapsed: float, now: float) -> None:
        traces = self.tracer.traces
        for trace in list(traces.values()):
            is_silent = trace.retries and not trace.chain and not trace.is_judged
            if is_silent and not trace.is_for_reverse and not trace.pair.is_near:
                self._ask_the_other_end(trace, now)
        self.tracer.tick(elapsed, now)
        most = min(len(traces) + TRACES_PER_TICK, MAX_UNASKED_TRACES)
        while self._agenda and self._agenda[0][0] <= now and len(traces) < most:
            due, _, pair = heapq.heappop(self._agenda)
            if pair in self._records and self._records[pair].due == due and pair not in traces:
                self._attend(pair, self._records[pair], now)

    def _ask_the_other_end(self, trace: Trace, now: float) -> None:
        record = self._records.get(back := trace.pair.reverse)
        if record is None or record.traced_at is None or record.traced_at < trace.began:
            self._begin(back, now, is_for_reverse=True)

    def _attend(self, pair: Pair, record: _Record, now: float) -> None:
        l3_path, hosts = self._network.l3_paths.get(pair, DIRECT), self._network.hosts
        if pair not in self._ledger.pairs:
            if now < (record.traced_at or 0) + MEMORY or pair.reverse in self.tracer.traces:
                self._plan(pair, now + MEMORY)
            else:
                self._forget(pair)
        elif record.is_wanted or l3_path != DIRECT:
            self._outbox.questions += [record.macs[x] for x in record.macs.keys() - hosts.keys()]
            self._begin(
                pair, now, may_mirror=record.may_mirror or self._is_starved(record, l3_path)
            )
        else:
            self._plan(pair, now + MEMORY)

    def _is_starved(self, record: _Record, l3_path: L3Path) -> bool:
        """Whether flows wait for an L3 path, while mirrored traffic might reveal it."""
        hosts = self._network.hosts
        receiver = hosts.get(record.ends[1]) if record.ends else None
        is_usable = l3_path.is_whole and all(mac in hosts for mac in l3_path.macs)
        return (
            not is_usable and receiver is not None and self._is_busy(Link(receiver.port, OUTSIDE))
        )

    def _begin(
        self, pair: Pair, now: float, *, may_mirror: bool = False, is_for_reverse: bool = False
    ) -> None:
        if trace := self.tracer.traces.get(pair):
            trace.may_mirror |= may_mirror
        elif ends := self._find_ends(pair):
            record = self._records.setdefault(pair, _Record())
            record.is_wanted = record.may_mirror = False
            vlans = self._vlans(ends[0], pair.src)
            vlan = pair.vlan if pair.vlan and (pair.vlan in vlans or not vlans) else None
            vlan = vlan or min(vlans, default=UNTAGGED)
            self.tracer.begin(Trace(pair, ends, vlan, now, may_mirror, is_for_reverse))
        elif pair in self._records:
            self._plan(pair, now + RECHECK)

    def _find_ends(self, pair: Pair) -> tuple[str, str] | None:
        """The MACs that own the pair's addresses, chosen as for a flow in either direction."""
        ledger = self._ledger
        for each, step in ((pair, 1), (pair.reverse, -1)):

            def is_in_use(src: str, dst: str, each: Pair = each) -> bool:
                flows = (ledger.flows[flow_id] for flow_id in ledger.at_end.get(src, ()))
                return any(x.selector.ends == (src, dst) and x.request.pair == each for x in flows)

            try:
                src, dst = find_ends(self._network, *each, is_in_use)[::step]
            except Problem:
                continue
            return (src.key, dst.key) if src != dst else None
        return None

    def _vlans(self, mac: str, ip: str) -> set[int]:
        """The VLANs in which the host is known to have this address."""
        owners = self._network.owners.get(ip, {})
        return {vlan for vlan, host in owners.items() if host.mac == mac and vlan is not None}

    # What a trace shows.

    def _judge(self, trace: Trace, now: float) -> None:
        pair, record = trace.pair, self._records[trace.pair]
        is_over = pair not in self.tracer.traces
        known = self._network.l3_paths.get(pair)
        if record.ends != trace.ends:
            known, record.evidence = None, _Evidence.NONE
        if trace.has_arrived:
            is_direct = [segment[:2] for segment in trace.chain] == [trace.ends]
            l3_path: L3Path | None = DIRECT if is_direct else L3Path(trace.chain, is_whole=True)
            record.evidence = _Evidence.TRAFFIC if trace.is_from_traffic else _Evidence.PROBES
            record.failures = 0
        elif trace.chain:
            l3_path = self._cut_short(trace, record, known, is_over=is_over)
        else:
            l3_path = self._unanswered(trace, record, known)
            record.is_wanted |= self._is_out_of_reach(trace.ends)
        if l3_path != known:
            record.patience = RECHECK / 2
            back = self._records.get(pair.reverse)
            if back and back.evidence is _Evidence.NONE and not pair.is_near:
                back.is_wanted = True
                self._plan(pair.reverse, now)
        self._network.set_l3_path(pair, l3_path)
        record.ends, record.traced_at = trace.ends, now
        self._index(pair, record, [*trace.ends, *(l3_path.macs if l3_path else ())])
        if is_over:
            self._plan(pair, now + (SECOND_LOOK if record.look_again else RECHECK))
            record.is_wanted, record.look_again = record.is_wanted or record.look_again, False

    def _is_out_of_reach(self, macs: Iterable[str]) -> bool:
        hosts = filter(None, map(self._network.hosts.get, macs))
        return any(host.port.dpid in self._network.trouble for host in hosts)

    def _cut_short(
        self, trace: Trace, record: _Record, known: L3Path | None, *, is_over: bool
    ) -> L3Path:
        """The L3 path after an incomplete trace. The known one stands if the trace agrees with it
        so far, unless a router that used to pass our probes on has now failed to twice."""
        macs = L3Path(trace.chain, is_whole=False).macs
        if known and known.is_whole and known.macs[: len(macs)] == macs:
            is_fair = is_over and not any(map(self._network.is_silent, self._network.trouble))
            record.failures += is_fair and record.evidence is _Evidence.PROBES
            if record.failures < 2:
                return known
        record.evidence = _Evidence.PROBES
        return L3Path(trace.chain, is_whole=False)

    def _unanswered(self, trace: Trace, record: _Record, known: L3Path | None) -> L3Path | None:
        """The L3 path when the source is silent. With no sign of a router it counts as direct."""
        if record.evidence not in (_Evidence.NONE, _Evidence.REVERSE):
            return known
        pair, record.evidence = trace.pair, _Evidence.NONE
        if pair.is_near:
            return None
        back = self._network.l3_paths.get(pair.reverse)
        if back and self._records[pair.reverse].evidence in (_Evidence.TRAFFIC, _Evidence.PROBES):
            if (back.is_whole and len(back.segments) == 1) or back == DIRECT:
                return None
            record.evidence = _Evidence.REVERSE
            return back.reverse if back.is_whole else UNKNOWN
        here, there = map(self._vlans, trace.ends, pair[:2])
        return (
            UNKNOWN
            if here and there and not here & there and UNTAGGED not in here | there
            else None
        )

    def _index(self, pair: Pair, record: _Record, macs: list[str]) -> None:
        for mac in record.macs.keys() - macs:
            del record.macs[mac], self._by_mac[mac][pair]
            if not self._by_mac[mac]:
                del self._by_mac[mac]
        for mac in macs:
            self._by_mac.setdefault(mac, {})[pair] = None
            if (host := self._network.hosts.get(mac)) and host.addresses:
                record.macs[mac] = host.addresses[0]
            record.macs.setdefault(mac, Address(mac))

    def _forget(self, pair: Pair) -> None:
        self._index(pair, self._records.pop(pair), [])
        self._network.set_l3_path(pair, None)


def _l3_path_of(flow: Flow) -> L3Path:
    if (placement := flow.placement) is None:
        return UNKNOWN
    vlans = [flow.selector.vlan or UNTAGGED, *(each.vlan for each in placement.gateways)]
    ends = [(each.src.key, each.dst.key) for each in placement.segments]
    if ends == [flow.selector.ends]:
        return DIRECT
    return L3Path(
        tuple(Segment(*x, vlan) for x, vlan in zip(ends, vlans, strict=True)), is_whole=True
    )
