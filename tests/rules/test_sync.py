"""When a rule set counts as in force."""

from controller.rules.items import NOTHING, Meter, Rule, RuleSet
from controller.rules.shadow_table import RETRY
from controller.rules.sync import LINGER, Sync

PATH, LIMIT = Rule(2, 0, 20, ()), Meter(1, 7, 1000, 250)


def ingress(dpid, priority=100):
    return Rule(dpid, 1, priority, ())


def connected():
    sync = Sync(lambda _: False)
    for dpid in (1, 2):
        sync.connect(dpid, ())
    settle(sync)
    return sync


def settle(sync):
    while updates := sync.flush():
        for update in updates:
            sync.confirm(update.dpid)
            sync.advance(1)


def test_a_rule_that_is_sent_again_is_not_in_force_until_the_switch_has_taken_it():
    sync = connected()
    sync.want(("a",), RuleSet((ingress(1), ingress(2))))
    sync.flush()
    sync.reject(None, ingress(1), 0)
    sync.confirm(1)
    sync.advance(1)
    sync.tick(RETRY)
    assert [update.changes for update in sync.flush()] == [[(None, ingress(1))]]
    assert not sync.is_in_force(("a",), 1)
    sync.confirm(2)
    sync.advance(1)
    assert not sync.is_in_force(("a",))
    sync.confirm(1)
    sync.advance(1)
    assert sync.tick(RETRY) == {1}
    assert sync.is_in_force(("a",))


def test_one_that_stands_alone_waits_only_for_its_own_base():
    sync = connected()
    sync.want(("first",), RuleSet((ingress(1),), (PATH,)), stands_alone=True)
    assert ingress(1).key not in sync.shadows[1].wanted
    settle(sync)
    sync.want(("other",), RuleSet((ingress(2),)))
    sync.want(("alone",), RuleSet((ingress(1, 101),), (PATH,)), stands_alone=True)
    sync.want(("behind",), RuleSet((ingress(1, 102),), (PATH,)))
    assert [ingress(1, x).key in sync.shadows[1].wanted for x in (101, 102)] == [True, False]


def test_an_ended_flows_meter_goes_at_once_and_its_path_later():
    sync = connected()
    sync.want(("a",), RuleSet((ingress(1),), (LIMIT, PATH)))
    settle(sync)
    sync.want(("a",), NOTHING)
    settle(sync)
    sync.tick(0)
    assert [list(each.held.values()) for each in sync.shadows.values()] == [[], [PATH]]
    sync.tick(LINGER)
    sync.advance(1)
    settle(sync)
    assert not sync.shadows[2].held


def together(sync, *names):
    rule_sets = [((x,), RuleSet((ingress(1, 100 + n),), (PATH,))) for n, x in enumerate(names)]
    sync.want_together(rule_sets)


def test_a_path_that_rule_sets_took_together_stays_until_the_last_has_left_it():
    sync = connected()
    together(sync, "a", "b")
    for name, left in (("a", [PATH]), ("b", [])):
        settle(sync)
        sync.want((name,), NOTHING)
        settle(sync)
        sync.tick(0)
        sync.tick(LINGER)
        sync.advance(1)
        settle(sync)
        assert list(sync.shadows[2].held.values()) == left


def test_a_rule_set_that_changes_no_longer_moves_on_with_its_group():
    sync = connected()
    together(sync, "a", "b")
    sync.flush()
    sync.want(("b",), RuleSet((ingress(1, 101),), (Rule(2, 0, 21, ()),)))
    sync.confirm(2)
    sync.advance(1)
    assert list(sync.shadows[1].wanted.values()) == [ingress(1, 100)]


def test_a_rejection_holds_up_only_its_own_rule_set_in_a_group():
    sync = connected()
    together(sync, "a", "b")
    sync.flush()
    sync.confirm(2)
    sync.advance(1)
    sync.flush()
    sync.reject(None, ingress(1, 100), 0)
    sync.confirm(1)
    sync.advance(1)
    assert list(sync.unconfirmed) == [("a",)]
