"""Each flow's own series for Prometheus, up to a number of flows."""

import heapq
from collections.abc import Iterator
from operator import attrgetter
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from controller.api.access import Caller
from controller.engine.reports import FlowStatus
from controller.model.flow import Flow
from controller.runtime.leadership import Leadership


class Readings(NamedTuple):
    flows: list[tuple[str, Flow, FlowStatus]]  # each with the id that the caller knows it by
    left_out: int


def read_flows(leadership: Leadership, caller: Caller, most: int) -> Readings:
    """By priority and then age, so that a flow's series do not come and go with its traffic."""
    reports, paced = leadership.reports, leadership.loop.paced
    every = paced(list(reports.flows.values()))
    started = [x for x in every if x.has_started and caller.owner in (None, x.request.project)]
    first = heapq.nsmallest(most, paced(started), key=attrgetter("seniority"))
    plain_id = caller.privacy.plain_id if caller.privacy else str
    flows = [(plain_id(flow.id), flow, reports.status(flow)) for flow in paced(first)]
    return Readings(flows, len(started) - len(first))


def families(readings: Readings) -> Iterator[Metric]:
    def gauge(name: str, what: str, *more: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"fitroute_flow_{name}", what, labels=["flow", "project", *more])

    state = gauge("state", "1, with waiting, or else the state of its delivery", "state")
    loss = gauge("loss_ratio", "The share of its packets that the network loses")
    reserved = gauge("reserved_bps", "Its reservation", "direction")
    rate = gauge("rate_bps", "What its meter lets through", "direction")
    dropped = CounterMetricFamily(
        "fitroute_flow_dropped_packets",
        "Packets beyond its reservation, which its meter dropped",
        labels=["flow", "project", "direction"],
    )
    for flow_id, flow, status in readings.flows:
        labels = [flow_id, flow.request.project or ""]
        state.add_metric([*labels, status.delivery.state if flow.placement else "waiting"], 1)
        if not flow.placement:
            continue
        if status.delivery.loss is not None:
            loss.add_metric(labels, status.delivery.loss)
        ways = [("forward", flow.rate, status.traffic)]
        if flow.reverse_rate:
            ways.append(("reverse", flow.reverse_rate, status.reverse_traffic))
        for direction, amount, traffic in ways:
            reserved.add_metric([*labels, direction], amount)
            if traffic and (measured := traffic.rate) is not None:
                rate.add_metric([*labels, direction], measured)
                dropped.add_metric([*labels, direction], traffic.dropped_packets)
    yield from (state, loss, reserved, rate, dropped)
    what = "Flows beyond the setting metrics_flows, which have no series of their own"
    yield GaugeMetricFamily("fitroute_flows_left_out", what, value=readings.left_out)
