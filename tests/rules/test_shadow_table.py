"""What we believe a switch holds, where the switch does more than it was told."""

from controller.rules.items import Meter, Rule
from controller.rules.shadow_table import ShadowTable

METER, OTHER = Meter(1, 7, 1000, 80), Meter(1, 8, 1000, 80)
RULE = Rule(1, 2, 10, (), meter=METER.id)


def holding(*items):
    shadow = ShadowTable(1)
    shadow.connect(items)
    for item in items:
        shadow.acquire(item)
    return shadow


def test_a_rule_that_went_with_its_meter_is_sent_again():
    shadow = holding(METER, RULE)
    shadow.release(METER)
    assert shadow.take_update().changes == [(METER, None)]
    shadow.acquire(METER)
    assert shadow.take_update().changes == [(None, METER), (None, RULE)]


def test_a_rule_whose_replacement_was_rejected_goes_with_its_meter_all_the_same():
    shadow, replacement = holding(METER, OTHER, RULE), RULE._replace(meter=OTHER.id)
    shadow.acquire(replacement)
    shadow.release(RULE)
    shadow.release(METER)
    assert shadow.take_update().changes == [(RULE, replacement), (METER, None)]
    shadow.reject(RULE, replacement, now=0)
    assert list(shadow.held.values()) == [OTHER]


def test_two_rejected_replacements_in_a_row_leave_the_first_rule():
    shadow, old = holding(METER, RULE), RULE
    changes = []
    for port in (1, 2):
        shadow.acquire(new := RULE._replace(actions=(("output", port),)))
        shadow.release(old)
        changes, old = changes + shadow.take_update().changes, new
    for change in changes:
        shadow.reject(*change, now=0)
        shadow.confirm()
    assert shadow.held[RULE.key] == RULE
