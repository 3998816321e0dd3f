"""What a flow sends to the switches, in the simulator."""

import pytest

from benchmarks.growth.rig import Rig
from controller.engine import inbox
from controller.model.problems import Problem
from controller.model.request import FlowRequest
from controller.rules.items import Meter, Rule
from simulator.fabric import ip

FOREIGN = Meter(1, 0, 1, 1)


class RecordingRig(Rig):
    def __init__(self):
        self.updates = []
        self.rejects = ()  # the kinds of item that cannot be added
        super().__init__(4)

    def apply(self, dpid, changes):
        self.updates += [(dpid, changes)] * bool(changes)
        taken = []
        for old, new in changes:
            if isinstance(new, self.rejects):
                self.tell(dpid, inbox.Rejection(old, new))
                if self.rejects is Meter:
                    self.fabric.switches[dpid].meters[new.id] = FOREIGN
            else:
                taken.append((old, new))
        super().apply(dpid, taken)

    def ours(self, dpid):
        return set(self.list_holdings(dpid)) - {FOREIGN}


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
    added = [(None, Meter), (None, Rule), (None, Rule)]  # the second rule is for fragments
    assert (dpid, [(old, type(new)) for old, new in changes]) == (1, added)


@pytest.mark.parametrize("rejects", [(Meter, Rule), Meter], ids=["and its rule", "alone"])
def test_a_flow_whose_meter_is_rejected_is_refused_and_leaves_nothing(rejects):
    """A switch takes the rule although it rejects the meter if another application has that id."""
    rig = RecordingRig()
    rig.add([flow(1, "10k")])
    rig.run(1)
    before, rig.rejects = rig.ours(1), rejects
    with pytest.raises(Problem) as refusal:
        rig.add([flow(2, "10k")])
    assert refusal.value.code == "switch_rejected"
    rig.rejects = ()
    rig.run(12)  # best-effort traffic and floods have gone round the switch for a while
    assert (rig.ours(1), list(rig.ledger.flows)) == (before, ["f1"])
