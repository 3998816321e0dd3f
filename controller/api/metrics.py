"""GET /metrics."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.api import flow_metrics
from controller.api.access import Access, Caller
from controller.api.call import Call
from controller.discovery.links import LinkState
from controller.discovery.ports import PENDING
from controller.engine.delivery import STATES
from controller.engine.reports import Bandwidth, Totals
from controller.model.elements import Link, format_dpid
from controller.routing.spec import touches
from controller.runtime.leadership import Leadership
from controller.runtime.service import Service

_PROCESS = ProcessCollector(registry=None)
_IGNORED = ("truncated", "foreign", "forged", "stale", "relayed", "malformed", "host_limit")


@dataclass
class _Scrape:
    """What was read on the event loop. A large network's text is written on another thread."""

    metrics: list[Metric]
    flows: flow_metrics.Readings | None = None
    links: list[tuple[Link, Bandwidth]] | None = None

    def collect(self) -> Iterator[Metric]:
        yield from self.metrics
        if self.flows is not None:
            yield from flow_metrics.families(self.flows)
        if self.links is not None:
            yield from _links(self.links)


def _scrape(service: Service, caller: Caller) -> _Scrape:
    most = service.settings.metrics_flows
    if caller.project:
        return _Scrape([], flow_metrics.read_flows(service.leadership(), caller, most))
    leader = GaugeMetricFamily("fitroute_leader", "1 on the leader", value=service.leads)
    common = [leader, *service.histograms.registry.collect(), *_PROCESS.collect()]
    if not service.leads:
        return _Scrape(common)
    leadership = service.leadership()
    reports, states = leadership.reports, list(leadership.reports.links())
    links = [(x, reports.bandwidth(x)) for x, state in states if state is LinkState.UP]
    drained = frozenset(reports.network.drained)
    down = sum(state is not LinkState.UP and not touches(x, drained) for x, state in states)
    is_failing = leadership.store_error is not None
    whole = [
        GaugeMetricFamily("fitroute_links_down", "By direction, unless drained", value=down),
        GaugeMetricFamily("fitroute_store_failing", "1 if the last write failed", value=is_failing),
        *_counts(reports.totals(), service.packet_ins),
        *_delivery(leadership),
    ]
    return _Scrape([*common, *whole], flow_metrics.read_flows(leadership, caller, most), links)


def _counts(totals: Totals, packet_ins: int) -> Iterator[Metric]:
    flows = GaugeMetricFamily("fitroute_flows", "Flows", labels=["state"])
    flows.add_metric(["active"], totals.active_flows)
    flows.add_metric(["scheduled"], totals.scheduled_flows)
    flows.add_metric(["waiting"], totals.waiting_flows)
    yield flows
    yield GaugeMetricFamily("fitroute_switches", "Known switches", value=totals.switches)
    yield GaugeMetricFamily("fitroute_links", "Working links, by direction", value=totals.links)
    yield GaugeMetricFamily("fitroute_hosts", "Known hosts", value=totals.hosts)
    yield CounterMetricFamily("fitroute_packet_ins", "Frames received", value=packet_ins)
    yield GaugeMetricFamily(
        "fitroute_steered_pairs", "Steered host pairs", value=totals.steered_pairs
    )
    yield CounterMetricFamily("fitroute_steering_moves", "Pairs moved", value=totals.steering_moves)
    ignored = CounterMetricFamily("fitroute_frames_ignored", "Frames ignored", labels=["reason"])
    for reason in _IGNORED:
        ignored.add_metric([reason], totals.ignored_frames.get(reason, 0))
    yield ignored


def _delivery(leadership: Leadership) -> Iterator[Metric]:
    reports = leadership.reports
    counts = reports.deliveries(leadership.loop.paced(list(reports.flows.values())))
    flows = GaugeMetricFamily("fitroute_flow_delivery", "Active flows", labels=["state"])
    for state in STATES:
        flows.add_metric([state], counts[state])
    yield flows
    what = "Links, and other applications' rules, where flows lose packets"
    yield GaugeMetricFamily("fitroute_faults", what, value=len(reports.faults))


def _links(links: list[tuple[Link, Bandwidth]]) -> Iterator[Metric]:
    ends = ["src_dpid", "src_port", "dst_dpid", "dst_port"]
    families = {
        name: GaugeMetricFamily(f"fitroute_link_{name}_bps", f"A link's {name}", labels=ends)
        for name in ("capacity", "reserved", "load", "held", "shortfall")
    }
    what = "1, with what keeps best-effort traffic from flows: queue, meter or none"
    isolation = GaugeMetricFamily("fitroute_link_isolation", what, labels=[*ends, "isolation"])
    for link, amounts in links:
        labels = [text for end in link for text in (format_dpid(end.dpid), str(end.port))]
        isolation.add_metric([*labels, amounts.isolation], 1)
        bandwidth = amounts._asdict()
        if bandwidth["source"] == PENDING:
            bandwidth["capacity"] = None
        for name, family in families.items():
            if bandwidth[name] is not None:
                family.add_metric(labels, bandwidth[name])
    yield from families.values()
    yield isolation


def metrics(service: Service, caller: Caller) -> bytes:
    """Metrics for Prometheus. A project gets only those of its own flows."""
    return service.scheduler.compute(partial(generate_latest, _scrape(service, caller)))


CALLS = [
    Call(
        "GET",
        "/metrics",
        metrics,
        media_type="text/plain; version=0.0.4; charset=utf-8",
        access=Access.PROJECTS,
    ),
]
