"""Sending data-plane probes, and noting where they arrive."""

from collections import OrderedDict

from controller.discovery.outbox import Outbox, Send
from controller.engine.inbox import ProbeIn
from controller.model.elements import Port
from controller.traffic import probes

REMEMBERED = 4096


class Prober:
    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._arrivals: OrderedDict[bytes, ProbeIn | None] = OrderedDict()

    def send(self, port: Port, header: probes.Header, size: int = probes.SMALLEST) -> bytes:
        """Return the probe's token."""
        token = probes.new_token()
        self._arrivals[token] = None
        if len(self._arrivals) > REMEMBERED:
            self._arrivals.popitem(last=False)
        self._outbox.frames.append(Send(port.dpid, (port.port,), probes.write(header, size, token)))
        return token

    def note(self, probe: ProbeIn) -> None:
        if probe.token in self._arrivals:
            self._arrivals[probe.token] = probe

    def arrival(self, token: bytes) -> ProbeIn | None:
        return self._arrivals.get(token)
