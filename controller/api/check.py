"""POST /v1/flows/{id}/check."""

from controller.api import flow_ids, shapes, views
from controller.api.access import Access, Caller
from controller.api.call import Call
from controller.api.flows import FlowPath
from controller.engine.delivery import worst
from controller.model.elements import format_dpid
from controller.rules import foreign
from controller.runtime.check import PROBES, PathCheck, check
from controller.runtime.service import Service


def check_flow(service: Service, caller: Caller, path: FlowPath) -> shapes.Check:
    """Probe an active flow hop by hop, whether or not it is sending. No probe reaches a host."""
    leadership = service.leadership()
    with flow_ids.holding(leadership, [path.id]):
        flow, checks = check(leadership, flow_ids.in_ledger(leadership, caller.owner, path.id))
    reports = leadership.reports
    status = reports.status(flow)
    # Counters also show the loss of packets that differ from the probes, such as those of one port.
    counted = [status.delivery] if status.delivery.where else []
    delivery = worst([*(each.delivery for each in checks), *counted])

    def view(each: PathCheck) -> shapes.CheckedPath:
        return {
            "reverse": each.direction.is_reverse,
            "hops": [
                {
                    "dpid": format_dpid(hop.dpid),
                    "in_port": hop.in_port,
                    "out_port": hop.out_port,
                    "sent": 0 if hop.arrived is None else PROBES,
                    "arrived": hop.arrived or 0,
                    "foreign_rules": list(map(foreign.describe, hop.foreign_rules)),
                }
                for hop in each.hops
            ],
            "mtu": each.mtu,
            "hosts_mtu": each.hosts_mtu,
            "reaches_host": each.delivery.state in ("ok", "lossy"),
        }

    return {
        "id": flow.id,
        "delivers": delivery.state == "ok",
        "delivery": views.delivery(reports, delivery),
        "paths": list(map(view, checks)),
        "measured": views.measured(reports, status.traffic),
        "reverse_measured": views.measured(reports, status.reverse_traffic),
    }


CALLS = [
    Call(
        "POST",
        "/v1/flows/{id:path}/check",
        check_flow,
        shapes.Check,
        refusals=(404, 409),
        access=Access.PROJECTS,
    )
]
