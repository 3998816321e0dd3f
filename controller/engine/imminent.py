"""Installing a booking's transit rules shortly before it starts, so that it starts on time."""

from controller.flows.undecided import IsRunning
from controller.model.flow import Placement
from controller.model.ledger import AHEAD, Ledger, needs_of
from controller.model.network import Network
from controller.rules.items import NOTHING, RuleChanges
from controller.rules.labels import Labels
from controller.rules.tunnels import transit_rules, tunnels_ahead


class Imminent:
    def __init__(
        self, network: Network, ledger: Ledger, labels: Labels, is_running: IsRunning
    ) -> None:
        self._labels = labels
        self._network = network
        self._ledger = ledger
        self._is_running = is_running
        self._prepared: dict[str, tuple[Placement, int]] = {}
        self._has_ticked = False
        self._due: list[str] = []  # to be looked at, the last first

    @property
    def has_work(self) -> bool:
        return self._has_ticked or bool(self._due)

    def tick(self) -> None:
        self._has_ticked = True

    def update(self, count: int) -> RuleChanges:
        if self._has_ticked and not self._due:
            self._due = list(self._prepared.keys() | self._ledger.imminent())
            self._has_ticked = False
        for _ in range(min(len(self._due), count)):
            flow = self._ledger.flows.get(flow_id := self._due.pop())
            if self._ledger.unstored and flow_id in self._ledger.undecided:
                continue  # until a tick after the store has answered
            if flow and flow.rate and (at := flow.placement) and self._is_coming(flow_id):
                if self._prepared.get(flow_id) != (at, flow.reverse_rate):
                    two_way = bool(flow.reverse_rate)
                    self._labels.claim(tunnels_ahead(at, self._network, two_way=two_way))
                    yield ("ahead", flow_id), transit_rules(at, self._network, two_way=two_way)
                    self._prepared[flow_id] = at, flow.reverse_rate
            elif flow_id in self._prepared:
                yield ("ahead", flow_id), NOTHING
                del self._prepared[flow_id]

    def _is_coming(self, flow_id: str) -> bool:
        flow = self._ledger.flows[flow_id]
        if any(x.joins_switches and x not in self._network.capacity for x in needs_of(flow)):
            return False  # it is booked for after that link's maintenance
        if flow.starts_at is None:
            return not self._is_running(flow)
        return flow.starts_at <= self._ledger.present + AHEAD
