"""Judging many flows at once, by one of each kind."""

from collections.abc import Collection, Hashable
from operator import attrgetter

from controller.flows.repair import Repair
from controller.model.flow import Flow
from controller.model.network import Link
from controller.model.request import FlowRequest

_DECISIVE = attrgetter(*FlowRequest.model_fields.keys() - {"id", "match", "rate"}, "match.vlan")


class RepairByKind(Repair):
    """Thousands of flows may join the same two hosts by the same path. Whether that path is still
    right does not depend on their ids, rates or packets."""

    def _suspend_broken(
        self, suspects: set[str], links: set[Link], put_back: Collection[str]
    ) -> None:
        super()._suspend_broken(self._without_sound_kinds(suspects), links, put_back)

    def _without_sound_kinds(self, suspects: set[str]) -> set[str]:
        ledger, kinds = self._ledger, dict[Hashable, list[str]]()
        for flow_id in self._paced(suspects):
            if flow := ledger.flows.get(flow_id):
                is_alone = flow.request.diverse_from or flow_id in ledger.named_by
                kinds.setdefault(flow_id if is_alone else _kind(flow), []).append(flow_id)
        return {
            flow_id
            for alike in self._paced(kinds.values())
            if len(alike) == 1 or not self._is_sound_kind(ledger.flows[alike[0]])
            for flow_id in alike
        }

    def _is_sound_kind(self, flow: Flow) -> bool:
        """Which of two hosts with one address is meant does depend on a flow's packets."""
        owners = (self._network.owners.get(each.text, {}) for each in flow.request.addresses)
        is_clear = all(len({host.mac for host in each.values()}) <= 1 for each in owners)
        return is_clear and self._fault(flow) is None


def _kind(flow: Flow) -> Hashable:
    return _DECISIVE(flow.request), flow.selector.ends, flow.placement, flow.has_started
