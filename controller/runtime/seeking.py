"""Finding out what a request depends on before it is decided: its hosts, routers and latencies."""

from collections.abc import Collection, Iterable
from functools import partial

from controller.model.elements import Address
from controller.model.l3_paths import Pair
from controller.model.request import Constraints, pairs_of
from controller.runtime.leadership import Leadership

HOST_PROBES, HOST_PROBE_WAIT = 2, 0.4
MAX_HOSTS_SOUGHT, LONGEST_SEEK = 1024, 5.0
TRACES_AT_ONCE, LONGEST_TRACING = 512, 2.0
LONGEST_MEASURING = 10.0


def seek_hosts(leadership: Leadership, named: Iterable[Address]) -> None:
    """Ask for the named hosts that have not spoken yet, and give them a moment to answer."""
    loop, addresses = leadership.loop, list(dict.fromkeys(named))
    missing = partial(leadership.engine.network_stage.missing, addresses)
    deadline = loop.now() + LONGEST_SEEK
    for _ in range(HOST_PROBES):
        if not (sought := missing()[:MAX_HOSTS_SOUGHT]):
            return
        for address in sought:
            ask = partial(loop.transport.ask_for_host, address)
            if not loop.wait_until(ask, deadline - loop.now()):
                break
        loop.wait_until(lambda: not missing(), HOST_PROBE_WAIT)


def wait_until_measured(leadership: Leadership, requests: Collection[Constraints]) -> None:
    """Wait for new links' capacities and latencies, without which requests might be refused."""
    is_measured = leadership.reports.network.is_measured
    latencies = any(x.metric == "latency" or x.max_latency_ms is not None for x in requests)
    if not is_measured(latencies=latencies):
        leadership.loop.wait_until(partial(is_measured, latencies=latencies), LONGEST_MEASURING)


def seek_l3_paths(leadership: Leadership, requests: Iterable[Constraints]) -> None:
    """Trace the L3 paths that may cross routers. Those that a large batch has no time for count as
    direct at first, and are traced afterwards."""
    loop = leadership.loop
    pairs = list(dict.fromkeys(pair for x in loop.paced(requests) for pair in pairs_of(x)))
    deadline = loop.now() + LONGEST_TRACING
    for start in range(0, len(pairs), TRACES_AT_ONCE):
        if loop.now() < deadline:
            trace_l3_paths(leadership, pairs[start : start + TRACES_AT_ONCE])


def trace_l3_paths(leadership: Leadership, pairs: Iterable[Pair]) -> None:
    """Trace these pairs' L3 paths, unless they are known or probably direct."""
    l3_paths = leadership.engine.network_stage.l3_paths
    if sought := l3_paths.seek(pairs, leadership.loop.now()):
        leadership.loop.step()
        leadership.wait_for_each(sought, l3_paths.is_traced)
