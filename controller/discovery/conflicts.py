"""Address conflicts: a host keeps its IP address, or its place, for as long as it answers.

When another host claims an IP address, or a MAC shows up on another port, the present *holder* is
polled first. The newcomer, or *rival*, gets it only if the holder is silent. Polling goes on for as
long as the rival is heard, since the holder may be about to let go, and a move may be announced
only once.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from controller.discovery.frame import PROBE_MAC
from controller.discovery.health import Health
from controller.discovery.moves import Sighting
from controller.discovery.outbox import Outbox, sends_in_vlan
from controller.discovery.polls import poll
from controller.discovery.ports import Ports
from controller.model.elements import Address, Port, SwitchState
from controller.model.events import Events
from controller.model.names import is_link_local
from controller.model.network import Network
from controller.model.vlans import UNTAGGED, name_host, parse_host_key

FIRST_WAIT = 0.04
"""Seconds that the holder gets for its first answer. A real move is delayed by just this."""
INTERVAL, MISSES = 0.09, 2
"""Seconds between polls, and how many in a row a holder that has answered may miss."""
LASTING = 5
"""Rounds in which both hosts answer, after which it is a conflict and not a fail-over."""
LASTING_INTERVAL, LASTING_MISSES = 0.24, 8
LINGER = 2.0
"""Seconds for which a silent newcomer is polled, and a displaced holder may still answer."""
REPORT_AGAIN = 600.0
MAX_DISPUTES, MAX_RIVALS, MAX_CLAIMS = 4096, 4, 64


class Claimant(NamedTuple):
    mac: str  # the host's key
    port: Port


@dataclass(slots=True)
class _Rival:
    since: float
    heard_at: float = -math.inf
    answers: int = 0  # the rounds of polls in which it and the holder were both heard
    was_holder: bool = False  # a late answer then gives it the address back
    frames: dict[Address | None, Sighting] = field(default_factory=dict)  # by what they claim


@dataclass(slots=True)
class _Dispute:
    holder: Claimant
    rivals: dict[Claimant, _Rival] = field(default_factory=dict)
    heard_at: float = -math.inf  # this and the next two are about the holder
    answers: int = 0
    misses: int = 0
    polled_at: float = -math.inf

    @property
    def is_lasting(self) -> bool:
        return any(rival.answers >= LASTING for rival in self.rivals.values())


class Conflicts:
    def __init__(
        self, network: Network, ports: Ports, health: Health, events: Events, outbox: Outbox
    ) -> None:
        self._network = network
        self._ports = ports
        self._health = health
        self._events = events
        self._disputes: dict[Address, _Dispute] = {}  # by the IP address, or the MAC
        self._checks: dict[Address, _Dispute] = {}  # of holders that have no rival
        self._reported: dict[tuple[Address, frozenset[Claimant]], float] = {}
        self._outbox = outbox

    def holder(self, address: Address) -> Claimant | None:
        host = self._network.owner(address)
        return Claimant(host.key, host.port) if host else None

    def is_rival(self, mac: str, port: Port) -> bool:
        dispute = self._disputes.get(Address(mac))
        return dispute is not None and (mac, port) in dispute.rivals

    def allows(self, address: Address, seen: Sighting, now: float) -> bool:
        """Whether the frame's sender may have the address now. If not, ``tick`` returns the frame
        once it may."""
        sender, holder = Claimant(seen.frame.src, seen.port), self.holder(address)
        if sender == holder:
            self._checks.pop(address, None)
        dispute = self._disputes.get(address)
        if dispute and dispute.holder == sender:
            dispute.heard_at = now
            return True
        if holder is None or holder == sender:
            self._disputes.pop(address, None)
            return True
        if (dispute := self._dispute(address, holder)) is None:
            return False
        if self._network.is_silent(holder.port.dpid) and not dispute.answers:
            del self._disputes[address]  # the holder cannot be polled, and may have left
            return True
        rival = dispute.rivals.get(sender)
        if rival and rival.was_holder and seen.frame.dst == PROBE_MAC:
            self._disputes[address] = _Dispute(sender, {holder: _Rival(now, now)}, now)
            return True
        if rival is None and len(dispute.rivals) >= MAX_RIVALS:
            return False
        is_news = rival is None or rival.was_holder
        if rival is None or is_news:
            rival = dispute.rivals[sender] = _Rival(now)
        rival.heard_at = now
        if len(rival.frames) < MAX_CLAIMS:
            rival.frames[seen.frame.claims] = seen._replace(to_deliver=False)
        if is_news and not dispute.is_lasting:
            dispute.heard_at, dispute.answers, dispute.misses = -math.inf, 0, 0
            self._poll(address, dispute, now)
        return False

    def recall(self, address: Address, former: Claimant, now: float) -> None:
        """An earlier controller knew ``former`` as the holder, but another host has
        spoken first."""
        holder = self.holder(address)
        if holder and holder != former and (dispute := self._dispute(address, holder)):
            dispute.rivals[former] = _Rival(now, was_holder=True)
            self._poll(address, dispute, now)

    def is_silent(self, address: Address, now: float) -> bool:
        """Poll the holder, and return True once it has missed too many polls. Call it each tick
        until the holder is heard."""
        holder, check = self.holder(address), self._checks.get(address)
        if holder and (check is None or check.holder != holder):
            self._checks[address] = check = _Dispute(holder)
            self._poll(address, check, now)
        elif check and self._is_due(check, now):
            check.misses += 1
            if check.misses > MISSES:
                del self._checks[address]
                return True
            self._poll(address, check, now)
        return False

    def _dispute(self, address: Address, holder: Claimant) -> _Dispute | None:
        dispute = self._disputes.get(address)
        if dispute is None and len(self._disputes) >= MAX_DISPUTES:
            return None
        if dispute is None or dispute.holder != holder:
            dispute = self._disputes[address] = _Dispute(holder, dispute.rivals if dispute else {})
        return dispute

    def forget_port(self, port: Port) -> None:
        for dispute in self._disputes.values():
            dispute.rivals = {x: rival for x, rival in dispute.rivals.items() if x.port != port}

    def tick(self, now: float) -> list[Sighting]:
        """Return the frames of the newcomers whose holders are silent, to be learned from."""
        won: list[Sighting] = []
        for address, dispute in list(self._disputes.items()):
            dispute.rivals = {
                x: rival
                for x, rival in dispute.rivals.items()
                if self._stays(address, x, rival, now)
            }
            holder = self.holder(address)
            if not dispute.rivals:
                del self._disputes[address]
            elif holder and holder != dispute.holder:
                self._disputes[address] = dispute = _Dispute(holder, dispute.rivals)
                self._poll(address, dispute, now)
            elif holder is None or self._is_due(dispute, now):
                won += self._judge(address, dispute, now, is_held=holder is not None)
        self._reported = {x: at for x, at in self._reported.items() if now - at < REPORT_AGAIN}
        return won

    def _stays(self, address: Address, who: Claimant, rival: _Rival, now: float) -> bool:
        is_there = address.text == who.mac or self.holder(Address(who.mac)) == who
        is_awaited = bool(rival.frames) and self._disputes[address].heard_at < rival.heard_at
        is_recent = is_awaited or now < max(rival.since, rival.heard_at) + LINGER
        return is_there and is_recent and who != self.holder(address)

    def _is_due(self, dispute: _Dispute, now: float) -> bool:
        """A poll counts as missed only once the switch has answered something since."""
        dpid = dispute.holder.port.dpid
        if self._network.is_silent(dpid):
            is_awaited = dispute.answers and self._network.state(dpid) is not SwitchState.LOST
            if is_awaited:
                return False
        elif not self._health.has_answered(dpid, dispute.polled_at):
            return False
        is_first = dispute.heard_at == -math.inf and not dispute.misses
        wait = LASTING_INTERVAL if dispute.is_lasting else FIRST_WAIT if is_first else INTERVAL
        return now >= dispute.polled_at + wait

    def _judge(
        self, address: Address, dispute: _Dispute, now: float, *, is_held: bool
    ) -> list[Sighting]:
        if is_held and dispute.heard_at >= dispute.polled_at:
            dispute.answers, dispute.misses = dispute.answers + 1, 0
            for who, rival in dispute.rivals.items():
                rival.answers += rival.heard_at >= dispute.polled_at
                if dispute.answers >= LASTING and rival.heard_at > -math.inf:
                    self._report(address, dispute.holder, who, now)
        else:
            dispute.misses += 1
        allowed = LASTING_MISSES if dispute.is_lasting else MISSES if dispute.answers else 1
        who, rival = max(reversed(dispute.rivals.items()), key=lambda each: each[1].heard_at)
        is_vacant = not is_held or dispute.misses >= allowed
        if is_vacant and rival.frames and rival.heard_at >= dispute.heard_at:
            rivals = {x: _Rival(now) for x in dispute.rivals if x != who}
            rivals[dispute.holder] = _Rival(now, was_holder=True)
            self._disputes[address] = _Dispute(who, rivals, now, polled_at=now)
            return list(rival.frames.values())
        self._poll(address, dispute, now)
        if not is_held:  # the first host to answer gets the address
            del self._disputes[address]
        return []

    def _poll(self, address: Address, dispute: _Dispute, now: float) -> None:
        dispute.polled_at = now
        self._health.ping(dispute.holder.port.dpid)
        asked = self._addresses_of(address.text, dispute) if address.vlan is None else [address]
        for mac, port in (dispute.holder, *dispute.rivals):
            rival = dispute.rivals.get(Claimant(mac, port))
            for text, vlan in asked if port in self._ports.up_since else ():
                has_claimed = not rival or rival.was_holder or (text, vlan) in rival.frames
                frame = poll(parse_host_key(mac)[0], text, has_claimed=has_claimed)
                self._outbox.frames += sends_in_vlan(self._network, port, vlan or UNTAGGED, frame)

    def _addresses_of(self, mac: str, dispute: _Dispute) -> list[Address]:
        """A few addresses to poll this MAC for. A link-local one is a last resort, since a standby
        router keeps answering for that."""
        host = self._network.hosts.get(mac)
        claimed = (x for rival in dispute.rivals.values() for x in rival.frames if x)
        known = [*(host.addresses if host else ()), *claimed]
        usual = (
            [x for x in known if not is_link_local(x.text)]
            or known
            or [Address(*parse_host_key(mac))]
        )
        return list(dict.fromkeys([*usual[:2], *usual[-2:]]))

    def _report(self, address: Address, holder: Claimant, rival: Claimant, now: float) -> None:
        key = address, frozenset((holder, rival))
        if key not in self._reported:
            here, there = (self._network.name_port(x.port) for x in (holder, rival))
            one, other = (parse_host_key(x.mac)[0] for x in (holder, rival))
            where = f" in VLAN {address.vlan}" if address.vlan else ""
            message = (
                f"Host {one} on {here} and host {other} on {there} both claim "
                f"{name_host(address.text)}{where}. The one on {here} keeps it for as long as it "
                "answers"
            )
            self._events.add(now, "host.conflict", message, host=one)
        self._reported[key] = now
