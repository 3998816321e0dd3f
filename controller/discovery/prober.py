"""Sending probes, as LLDP where that gets through and under another EtherType where it does not.

A switch that runs LLDP itself may keep every frame of that type from its rules, as Open vSwitch
does on a port with ``lldp:enable=true``. So a port whose LLDP goes unheard sends each probe under
both types, and then keeps to the one that was heard first.
"""

import math
from dataclasses import dataclass

from controller.discovery.frame import PROBE_MAC
from controller.discovery.lldp import ETH_TYPE, FALLBACK_TYPE, Probe, Signer
from controller.discovery.outbox import Outbox, Send
from controller.discovery.ports import Ports
from controller.model.elements import LOCAL, Port

OVERDUE = 0.15
"""Seconds after which a probe that nobody has heard may have been kept."""
_BOTH = (ETH_TYPE, FALLBACK_TYPE)


@dataclass(slots=True)
class _Sender:
    eth_type: int = ETH_TYPE
    unheard_since: float = math.inf
    newest_heard: float = -math.inf  # when that probe was sent


class Prober:
    def __init__(self, ports: Ports, outbox: Outbox) -> None:
        self._ports = ports
        self._outbox = outbox
        self._senders: dict[Port, _Sender] = {}
        self.signer = Signer()

    def send(self, port: Port, to: str, now: float, *, both: bool = False) -> None:
        state = self._ports.state(port)
        if not (state and state.up) or port.port == LOCAL:
            return
        if (sender := self._senders.get(port)) is None:
            sender = self._senders[port] = _Sender()
        both |= now >= sender.unheard_since + OVERDUE
        sender.unheard_since = min(sender.unheard_since, now)
        for eth_type in _BOTH if both else (sender.eth_type,):
            # LLDP bears its port's MAC. All other frames of ours come from one address.
            source = state.mac if eth_type == ETH_TYPE else PROBE_MAC
            frame = self.signer.write(Probe(port, now), source, to, eth_type)
            self._outbox.frames.append(Send(port.dpid, (port.port,), frame))

    def note_heard(self, probe: Probe, eth_type: int) -> bool:
        """Return False if this probe has been heard already, under the other type."""
        sender = self._senders.get(probe.port)
        if sender and probe.sent_at == sender.newest_heard and eth_type != sender.eth_type:
            return False
        if sender and probe.sent_at >= sender.newest_heard:
            self._senders[probe.port] = _Sender(eth_type, newest_heard=probe.sent_at)
        return True

    def port_down(self, port: Port) -> None:
        self._senders.pop(port, None)
