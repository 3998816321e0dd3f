"""When a rule set counts as in force."""

from controller.rules.items import NOTHING, Meter, Rule, RuleSet
from controller.rules.mirror import RETRY
from controller.rules.sync import LINGER, Sync

PATH, LIMIT = Rule(2, 0, 20, ()), Meter(1, 7, 1000, 250)


def entry(dpid, priority=100):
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
    sync.want(("a",), RuleSet((entry(1), entry(2))))
    sync.flush()
    sync.reject(None, entry(1), 0)
    sync.confirm(1)
    sync.advance(1)
    sync.tick(RETRY)
    assert [update.changes for update in sync.flush()] == [[(None, entry(1))]]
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
    sync.want(("first",), RuleSet((entry(1),), (PATH,)), stands_alone=True)
    assert entry(1).key not in sync.mirrors[1].wanted
    settle(sync)
    sync.want(("other",), RuleSet((entry(2),)))
    sync.want(("alone",), RuleSet((entry(1, 101),), (PATH,)), stands_alone=True)
    sync.want(("behind",), RuleSet((entry(1, 102),), (PATH,)))
    assert [entry(1, x).key in sync.mirrors[1].wanted for x in (101, 102)] == [True, False]


def test_an_ended_flows_meter_goes_at_once_and_its_path_later():
    sync = connected()
    sync.want(("a",), RuleSet((entry(1),), (LIMIT, PATH)))
    settle(sync)
    sync.want(("a",), NOTHING)
    settle(sync)
    sync.tick(0)
    assert [list(each.held.values()) for each in sync.mirrors.values()] == [[], [PATH]]
    sync.tick(LINGER)
    sync.advance(1)
    settle(sync)
    assert not sync.mirrors[2].held
