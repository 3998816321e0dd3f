"""Sorting flows into kinds, so that one can be judged for all.

Thousands of flows may join the same two hosts by the same path. Whether that path is still right
does not depend on their ids, rates or packets.
"""

from collections.abc import Hashable, Iterable
from operator import attrgetter

from controller.model.flow import Flow
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.request import FlowRequest

_DECISIVE = attrgetter(*FlowRequest.model_fields.keys() - {"id", "match", "rate"}, "match.vlan")


def by_kind(ledger: Ledger, flow_ids: Iterable[str]) -> Iterable[list[Flow]]:
    kinds: dict[Hashable, list[Flow]] = {}
    for flow in filter(None, map(ledger.flows.get, flow_ids)):
        is_alone = flow.request.diverse_from or flow.id in ledger.named_by
        kind = _DECISIVE(flow.request), flow.selector.ends, flow.placement, flow.has_started
        kinds.setdefault(flow.id if is_alone else kind, []).append(flow)
    return kinds.values()


def speaks_for_its_kind(network: Network, flow: Flow) -> bool:
    """False if several hosts have one of its addresses, since its match then picks the host."""
    owners = (network.owners.get(each.text, {}) for each in flow.request.addresses)
    return all(len({host.mac for host in each.values()}) <= 1 for each in owners)
