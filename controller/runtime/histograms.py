"""What the controller counts and times as it works, for Prometheus."""

import eventlet
from prometheus_client import CollectorRegistry, Counter, Histogram

from controller.runtime.clock import now

_PULSE = 0.01
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Histograms:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        self.table = self._histogram("table", "Computing the table after a change to the links")
        self.setup = self._histogram("flow_setup", "From a request to the switches' confirmation")
        self.repair = self._histogram("repair", "From a change to its moved flows' confirmation")
        self.stall = self._histogram("loop_stall", "How long the event loop kept a timer waiting")
        self.refusals = Counter(
            "fitroute_refusals", "Flow requests refused", ["code"], registry=self.registry
        )

    def time_the_loop(self) -> None:
        """Measure how late a timer fires. Whatever else is due is delayed just as long."""
        due = now() + _PULSE
        eventlet.sleep(_PULSE)
        self.stall.observe(max(now() - due, 0))

    def _histogram(self, name: str, what: str) -> Histogram:
        return Histogram(f"fitroute_{name}_seconds", what, registry=self.registry, buckets=_BUCKETS)
