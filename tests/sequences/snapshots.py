"""A question changes nothing, and a snapshot shares nothing that changes with the running state."""

from array import array
from collections import deque
from functools import partial

from controller.flows.operation import Operation
from controller.model.account import REARRANGEMENT
from controller.model.flow import Flow
from controller.model.maintenance import Calendar
from controller.runtime.leadership import Leadership

_CACHES = {"rankings", "watchers", "changed_links", "found_ends"}
"""A question may fill them, or mark parts of them as outdated. ``caches.py`` judges them."""
_ONLY_RISE = {"next_serial", "last_revision", "present"}


def copy_of(value):
    """All that can be reached from the value, as plain containers that nothing else has."""
    if isinstance(value, dict):
        return {key: copy_of(each) for key, each in value.items()}
    if isinstance(value, set):
        return set(value)
    if isinstance(value, (list, deque, array)) or type(value) is tuple:
        return [*map(copy_of, value)]
    if isinstance(value, Operation):  # it stands for itself, and only this part is read
        return dict(value.before)
    if isinstance(value, (tuple, str, int, float, Flow)) or callable(value):
        return value
    if isinstance(value, Calendar):
        return dict(value.windows)
    if meter_indexes := getattr(value, "__slots__", None):
        return {name: copy_of(getattr(value, name)) for name in meter_indexes}
    return copy_of(vars(value)) if hasattr(value, "__dict__") else value


def account_of(flows):
    """What the ledger says, without the order of its heaps and what it remembers for speed."""
    ledger = flows.ledger
    public = {x: y for x, y in vars(ledger).items() if x[0] != "_"}
    views = {
        "starts": ledger.starts.times,
        "ends": ledger.ends.times,
        "meter_indexes": ledger.meter_indexes.lowest_free(),
        "claims": {
            flow.id: {x for each in flow.selectors for x in ledger.claims.clashes(each)}
            for flow in ledger.flows.values()
        },
        "changes_ahead": _levels(ledger.changes_ahead),
        "held_ahead": _levels(ledger.held_ahead),
        "projects": _levels({name: ledger.projects.used(name) for name in ledger.projects.named}),
        "rearrangement": ledger.held_for(REARRANGEMENT),
        "writes": len(flows.lifecycle.writes),
    }
    return {x: copy_of(y) for x, y in (public | views).items() if x not in _CACHES | _ONLY_RISE}


def _levels(timelines):
    return {link: [(x, each.peak((x, x))) for x in each.times] for link, each in timelines.items()}


def _differences(before, after):
    return {name: (before[name], after[name]) for name in before if before[name] != after[name]}


class WatchedLeadership(Leadership):
    def __init__(self, world):
        super().__init__(world.loop, world.settings, world.store, world.histograms)
        self._world, self._seen = world, world.seen
        self._kept = []  # snapshots that nobody uses, each with what it held at first
        flows = self.engine.flows
        evaluate = flows.evaluate
        flows.evaluate = partial(self._in_place, evaluate)

    def _in_place(self, evaluate, question, budget):
        assert not self.engine.flow_stage.is_changing, "a question sees a change that is half done"
        return self._changing_nothing(evaluate, question, budget)

    def _changing_nothing(self, ask, *arguments):
        before = account_of(self.engine.flows)
        try:
            return ask(*arguments)
        finally:
            changed = _differences(before, account_of(self.engine.flows))
            assert not changed, f"a question has changed the running ledger: {changed}"
            self._seen["question left no trace"] += 1

    def evaluate_on_snapshot(self, question):
        self.loop.catch_up(deferral=0)
        assert not self.engine.flow_stage.is_changing, "a snapshot is of a change that is half done"
        if len(self._kept) < 2:
            snapshot = self.engine.flows.snapshot()
            self._kept.append((snapshot, self._contents(snapshot)))
        answer = super().evaluate_on_snapshot(lambda flows: self._changing_nothing(question, flows))
        self._seen["decision on a snapshot"] += hasattr(answer, "proposal")
        return answer

    def _contents(self, snapshot):
        """The routers share just the table, which is a value, and their memory of failures."""
        parts = {
            "rejected": snapshot.repair.rejected,
            "undecided": [*snapshot.undecided.operations],
        }
        return copy_of(vars(snapshot.ledger) | vars(snapshot.network) | parts)

    def check_snapshots(self):
        for snapshot, before in self._kept:
            changed = _differences(before, self._contents(snapshot))
            assert not changed, f"a snapshot has changed with the running state: {changed}"
            self._seen["snapshot stayed as it was"] += 1
        del self._kept[:-1]

    def apply(self, proposal):
        is_outdated = proposal.version != self.engine.flows.ledger.version
        is_applied = super().apply(proposal)
        if proposal.writes:
            self._seen["outdated proposal applied"] += is_outdated and is_applied
            self._seen["proposal refused"] += not is_applied
            self._seen["postponed search applied"] += is_applied and not proposal.operation
        return is_applied
