import itertools
import random

import pytest

from controller.model.elements import LOCAL, MAX_METER, PORT_NUMBERS, Port, Switch
from controller.rules.items import Rule, match
from controller.rules.layout import (
    FLOWS,
    MeterIds,
    Priority,
    Use,
    for_meter_index,
    meter,
    meter_with_bucket,
)


@pytest.mark.parametrize(
    ("first", "max_meter", "begins_at"),
    [
        (10_000, 200_000, 10_000),
        (10_000, 65_536, 10_000),
        (10_000, 10_240, 10_000),
        (10_000, 10_000, 1251),
        (10_000, 1024, 129),
        (500, 1024, 500),
        (1, 8, 1),
        (10_000, 1, 1),
    ],
)
def test_meter_ids_begin_where_they_are_set_to_if_the_switch_has_them(first, max_meter, begins_at):
    ids = MeterIds(first).on(Switch(1, "s1", max_meter))
    usable = (
        ids.of_index(meter_index, use) for meter_index in range(max_meter // 4 + 1) for use in Use
    )
    assert list(filter(None, usable)) == list(range(begins_at, max_meter + 1))


KERNEL, USERSPACE = 200_000, 262_144  # Open vSwitch's datapaths


@pytest.mark.parametrize(
    ("max_meter", "policed"),
    [(MAX_METER, 105_984), (USERSPACE, 100_984), (KERNEL, 69_912), (65_536, 13_884)],
)
def test_flows_beyond_the_last_meter_id_take_those_that_ports_leave(max_meter, policed):
    ids = MeterIds(10_000).on(Switch(1, "s1", max_meter))
    assert ids.for_flows // 2 in (policed, policed - 1)
    assert ids.of_flow(ids.for_flows, is_reverse=False) == ids.of_flow(0, is_reverse=False)
    meter_indexes = [*range(0, policed - 1, 97), policed - 2]
    for meter_index, back in itertools.product(meter_indexes, (False, True)):
        meter_id = ids.of_flow(meter_index, is_reverse=back)
        assert meter_id in ids
        assert meter_id <= max_meter
        assert ids.parts(meter_id) == (meter_index, back)  # so no two flows have the same
        released = 10_000 + 4 * meter_index + back  # what 0.1.0 gave it
        assert meter_id == released or released > max_meter or meter_index >= 2**16
    for port in (Port(1, number) for number in (0, 1, 1023, 1024, PORT_NUMBERS - 1, LOCAL)):
        meters = (ids.packet_in_limit(port), ids.broadcast_limit(port, 1), ids.copy_limit(port))
        of_port = [ids.of_port(port.port, Use.BEST_EFFORT), *(x.id for x in meters if x)]
        assert all(ids.parts(x)[1] >= Use.BEST_EFFORT for x in filter(None, of_port))


def test_no_two_slots_share_a_rule_and_those_of_the_first_release_keep_theirs():
    rule = Rule(1, FLOWS, Priority.FRAGMENT, match(eth_src="00:00:00:00:00:01"))
    meter_indexes = [*range(1000), *range(64_500, 66_600), 99_999]
    rules = {meter_index: for_meter_index(rule, meter_index, 7) for meter_index in meter_indexes}
    assert len({each.key for each in rules.values()}) == len(meter_indexes)
    assert max(each.priority for each in rules.values()) == 65_535
    assert all(rules[x][2:4] == (502 + x, rule.match) for x in meter_indexes if x < 65_000)


def test_every_bucket_holds_a_frame_and_a_millisecond_of_its_rate():
    rng = random.Random(1)
    for _ in range(2000):
        rate, bucket = 10 ** rng.uniform(0, 13), 10 ** rng.uniform(0, 14)
        for each in (meter_with_bucket(1, 1, rate, bucket), meter(1, 1, rate, bucket / 10**12)):
            assert 1 <= each.kbps < 2**32
            assert max(each.kbps, 1518 * 8) <= each.burst_kbit * 1000 < 2**32 * 1000
