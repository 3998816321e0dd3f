"""What a flow sends to the switches, on the engine alone."""

import pytest

from benchmarks.growth.rig import Rig, ip
from controller.engine import inbox
from controller.model.problems import Problem
from controller.model.request import FlowRequest
from controller.rules.items import Meter, Rule


class RecordingRig(Rig):
    def __init__(self):
        self.updates = []
        self.rejects = ()  # the kinds of item that cannot be added
        super().__init__(4)

    def _apply(self, update):
        self.updates += [update] * bool(update.changes)
        taken = []
        for old, new in update.changes:
            if isinstance(new, self.rejects):
                self.put(inbox.Rejection(old, new))
            else:
                taken.append((old, new))
        super()._apply(update._replace(changes=taken))


def flow(port, rate):
    match = {"proto": "udp", "dst_port": port}
    return FlowRequest(id=f"f{port}", src=ip(1), dst=ip(8), rate=rate, match=match)


@pytest.mark.parametrize("first_rate", ["10k", "100M"])
@pytest.mark.parametrize("seconds_between", [0.5, 6])
def test_a_second_small_flow_on_a_path_is_one_update_of_one_switch(first_rate, seconds_between):
    rig = RecordingRig()
    rig.add([flow(1, first_rate)])
    rig.run(seconds_between)
    rig.updates.clear()
    rig.add([flow(2, "10k")])
    rig.run(6)
    assert rig.ledger.flows["f2"].placement == rig.ledger.flows["f1"].placement
    [(dpid, changes)] = rig.updates
    assert (dpid, [(old, type(new)) for old, new in changes]) == (1, [(None, Meter), (None, Rule)])


@pytest.mark.parametrize("rejects", [(Meter, Rule), Meter], ids=["and its rule", "alone"])
def test_a_flow_whose_meter_is_rejected_is_refused_and_leaves_nothing(rejects):
    """A switch takes the rule although it rejects the meter if another application has that id."""
    rig = RecordingRig()
    rig.add([flow(1, "10k")])
    rig.run(1)
    before, rig.rejects = dict(rig.held[1]), rejects
    with pytest.raises(Problem) as refusal:
        rig.add([flow(2, "10k")])
    assert refusal.value.code == "switch_rejected"
    rig.rejects = ()
    rig.run(12)  # best-effort traffic and floods have gone round the switch for a while
    assert (rig.held[1], list(rig.ledger.flows)) == (before, ["f1"])
