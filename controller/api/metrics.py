"""GET /healthz and GET /metrics."""

from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.api import shapes
from controller.api.call import Call
from controller.discovery.links import LinkState
from controller.discovery.ports import PENDING
from controller.engine.reports import Reports, Totals
from controller.model.network import format_dpid
from controller.runtime.service import Service

_PROCESS = ProcessCollector(registry=None)
_IGNORED = ("truncated", "foreign", "forged", "stale", "relayed", "malformed", "host_limit")


@dataclass
class _Collector:
    service: Service

    def collect(self) -> Iterator[Metric]:
        service = self.service
        yield GaugeMetricFamily("fitroute_leader", "1 on the leader", value=service.leads)
        yield from service.histograms.registry.collect()
        yield from _PROCESS.collect()
        if service.leads:
            yield from _counts(service.leadership().reports.totals())
            yield from _links(service.leadership().reports)


def _counts(totals: Totals) -> Iterator[Metric]:
    flows = GaugeMetricFamily("fitroute_flows", "Flows", labels=["state"])
    flows.add_metric(["active"], totals.active_flows)
    flows.add_metric(["scheduled"], totals.scheduled_flows)
    flows.add_metric(["waiting"], totals.waiting_flows)
    yield flows
    yield GaugeMetricFamily("fitroute_switches", "Known switches", value=totals.switches)
    yield GaugeMetricFamily("fitroute_links", "Working links, by direction", value=totals.links)
    yield GaugeMetricFamily("fitroute_hosts", "Known hosts", value=totals.hosts)
    yield CounterMetricFamily("fitroute_packet_ins", "Frames received", value=totals.packet_ins)
    yield GaugeMetricFamily(
        "fitroute_steered_pairs", "Steered host pairs", value=totals.steered_pairs
    )
    yield CounterMetricFamily("fitroute_steering_moves", "Pairs moved", value=totals.steering_moves)
    ignored = CounterMetricFamily("fitroute_frames_ignored", "Frames ignored", labels=["reason"])
    for reason in _IGNORED:
        ignored.add_metric([reason], totals.ignored_frames.get(reason, 0))
    yield ignored


def _links(reports: Reports) -> Iterator[Metric]:
    ends = ["src_dpid", "src_port", "dst_dpid", "dst_port"]
    families = {
        name: GaugeMetricFamily(f"fitroute_link_{name}_bps", f"A link's {name}", labels=ends)
        for name in ("capacity", "reserved", "load", "held", "shortfall")
    }
    for link in (link for link, state in reports.links() if state is LinkState.UP):
        labels = [text for end in link for text in (format_dpid(end.dpid), str(end.port))]
        bandwidth = reports.bandwidth(link)._asdict()
        if bandwidth["source"] == PENDING:
            bandwidth["capacity"] = None
        for name, family in families.items():
            if bandwidth[name] is not None:
                family.add_metric(labels, bandwidth[name])
    yield from families.values()


def health(service: Service) -> shapes.Health:
    """Whether the controller is running, and whether it leads. It needs no token."""
    answer: shapes.Health = {"status": "ok", "role": "leader" if service.leads else "standby"}
    if leader := service.leader():
        answer["leader"] = leader
    return answer


def metrics(service: Service) -> bytes:
    """Metrics for Prometheus."""
    return generate_latest(_Collector(service))


CALLS = [
    Call("GET", "/healthz", health, shapes.Health),
    Call("GET", "/metrics", metrics, media_type="text/plain; version=0.0.4; charset=utf-8"),
]
