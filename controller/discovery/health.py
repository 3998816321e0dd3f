"""Whether each switch answers us and takes our rules."""

import statistics
from collections import deque
from dataclasses import dataclass, field

from controller.discovery.outbox import Outbox
from controller.model.elements import SwitchState
from controller.model.events import Events
from controller.model.network import Network
from controller.settings import Settings

REFUSING_FOR = 5.0
"""Seconds for which new paths go round a switch that rejected a rule."""
SLOW = 0.5
"""Seconds of lag beyond which a switch gets no extra probes, and returns our floods too late for
us to recognise them."""

_WORDS = {
    SwitchState.DISCONNECTED: "lost its control connection; its rules stay",
    SwitchState.STALLED: "does not answer; new flows go round it",
    SwitchState.LOST: "has shown no sign of life for long; flows leave it where they can",
    SwitchState.REFUSING: "rejects rules; new flows go round it",
    SwitchState.UP: "takes rules again",
}


@dataclass(slots=True)
class _Pulse:
    connected: bool = True
    unanswered: deque[float] = field(default_factory=deque)  # when each open barrier was sent
    answered: float = 0.0  # when the newest answered barrier was sent
    waited: float = 0.0
    silent_since: float | None = None
    refusing_until: float = 0.0
    round_trips: deque[float] = field(default_factory=lambda: deque(maxlen=8))


class Health:
    def __init__(
        self, network: Network, events: Events, outbox: Outbox, settings: Settings
    ) -> None:
        self._network = network
        self._events = events
        self._settings = settings
        self._pulses: dict[int, _Pulse] = {}
        self._watched: set[int] = set()  # those that owe an answer or are in trouble
        self._outbox = outbox
        self._latest: dict[int, tuple[float, float]] = {}  # recent answers: when, and how late
        self._common_lag = 0.0

    def connected(self, dpid: int) -> None:
        self._pulses[dpid] = _Pulse()
        self._network.set_state(dpid, SwitchState.UP)

    def disconnected(self, dpid: int, now: float) -> None:
        self._pulses[dpid].connected = False
        self._judge(dpid, now)

    def forget(self, dpid: int) -> None:
        del self._pulses[dpid]
        self._watched.discard(dpid)

    def is_connected(self, dpid: int) -> bool:
        return dpid in self._pulses and self._pulses[dpid].connected

    def ping(self, dpid: int) -> None:
        self._outbox.pings.add(dpid)

    def barrier_sent(self, dpid: int, now: float) -> None:
        self._pulses[dpid].unanswered.append(now)
        self._watched.add(dpid)

    def progressed(self, dpid: int) -> None:
        """The switch has confirmed part of a long update, so it is not stalled."""
        self._pulses[dpid].waited = 0.0

    def barrier_answered(self, dpid: int, now: float) -> None:
        pulse = self._pulses[dpid]
        pulse.answered, pulse.waited = pulse.unanswered.popleft(), 0.0
        pulse.round_trips.append(now - pulse.answered)
        self._latest[dpid] = (now, now - pulse.answered)
        if dpid in self._network.trouble:
            self._judge(dpid, now)

    def rejected(self, dpid: int, now: float) -> None:
        self._pulses[dpid].refusing_until = now + REFUSING_FOR
        self._judge(dpid, now)

    def forwards(self, dpid: int, now: float) -> None:
        """The switch is out of reach, but has just shown that its rules work. So it is not lost."""
        pulse = self._pulses[dpid]
        if pulse.silent_since is not None:
            pulse.silent_since = now

    def has_answered(self, dpid: int, since: float) -> bool:
        """Whether the switch has answered something sent since then. If not, ask it."""
        pulse = self._pulses[dpid]
        if pulse.answered < since and not pulse.unanswered:
            self.ping(dpid)
        return pulse.connected and pulse.answered >= since

    def round_trip(self, dpid: int) -> float:
        return min(self._pulses[dpid].round_trips, default=0.0)

    def owed(self, dpid: int, now: float) -> float:
        """The seconds for which the switch's oldest open barrier has gone unanswered."""
        unanswered = self._pulses[dpid].unanswered
        return now - unanswered[0] if unanswered else 0.0

    def lag(self, dpid: int, now: float) -> float:
        """How long the switch has taken to answer lately, or is taking now."""
        return max([self.owed(dpid, now), *self._pulses[dpid].round_trips])

    def tick(self, elapsed: float, now: float) -> None:
        """``elapsed`` leaves out time in which we were too busy to read an answer."""
        # If most switches answer late, the delay is ours or the control network's.
        self._latest = {dpid: x for dpid, x in self._latest.items() if x[0] > now - 1}
        lags = [lag for _, lag in self._latest.values()]
        self._common_lag = statistics.median_low(lags) if len(lags) > 1 else 0.0
        for dpid in sorted(self._watched):
            pulse = self._pulses[dpid]
            if pulse.unanswered:
                pulse.waited += elapsed
            self._judge(dpid, now)
            if not pulse.unanswered and dpid not in self._network.trouble:
                self._watched.discard(dpid)

    def _judge(self, dpid: int, now: float) -> None:
        pulse = self._pulses[dpid]
        if pulse.connected and pulse.waited < self._settings.switch_timeout + 2 * self._common_lag:
            pulse.silent_since = None
            state = SwitchState.REFUSING if now < pulse.refusing_until else SwitchState.UP
        else:
            if pulse.silent_since is None:
                pulse.silent_since = now
            state = SwitchState.STALLED if pulse.connected else SwitchState.DISCONNECTED
            if now - pulse.silent_since >= self._settings.switch_grace:
                state = SwitchState.LOST
        if state is not self._network.state(dpid):
            self._watched.add(dpid)
            self._network.set_state(dpid, state)
            message = f"Switch {self._network.name(dpid)} {_WORDS[state]}"
            self._events.add(now, f"switch.{state}", message, dpid=dpid)
