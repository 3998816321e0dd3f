"""One port's rules against the definition of its VLANs, for every tag that a frame can have."""

import random

import pytest

from controller.model.elements import Switch
from controller.model.vlans import PortVlans
from controller.rules import vlans
from controller.rules.items import CONTROLLER, Rule, outputs
from simulator.switch import Switch as ModelSwitch


@pytest.mark.parametrize("seed", range(8))
def test_a_port_takes_and_sends_just_its_vlans_and_they_can_be_read_back(seed):
    rng, mode = (
        random.Random(seed),
        ["access", "trunk", "native-tagged", "native-untagged"][seed % 4],
    )
    starts = rng.sample([0, 1, 2048, 4090, *rng.sample(range(4096), 3)], 3)
    trunks = {x % 4096 for start in starts for x in range(start, start + rng.choice([1, 6, 300]))}
    tag = rng.randrange(1, 4095)
    switch = Switch(1, "s1", vlans={7: (own := PortVlans.of(mode, tag, trunks))})
    model, rules = ModelSwitch(1), vlans.port_rules(switch, 7, None)
    for rule in (*rules, vlans.leaving(Rule(1, 2, 10, (), None, outputs([7])), switch)):
        assert model.apply(None, rule)
    assert vlans.vlans_in(rules) == {7: own}

    tagged = {"access": set(), "trunk": trunks - {0}}.get(mode, trunks - {0} | {tag})
    plain = ({0} & trunks) if mode == "trunk" else {tag}
    for vid in (None, *range(4096)):
        header = {} if vid is None else {"vlan_vid": 0x1000 | vid}
        taken = [x.port for x in model.forward(header, 7, (), [])]
        assert taken == [CONTROLLER] * (vid in tagged if vid else bool(plain))
        sent = [x.header for x in model.forward(header, 1, (), [], table=2)]
        if vid and vid in plain and mode != "native-tagged":
            assert sent == [{}]
        else:
            assert sent == [header] * (vid in tagged if vid else 0 in plain)
