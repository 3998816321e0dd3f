"""Which of another application's rules can take a flow's packets."""

import ipaddress
import itertools
import random

import pytest

from controller.rules.foreign import describe, shadows, takes
from controller.rules.items import CONTROLLER, Rule, match

OURS = Rule(1, 0, 20, match(eth_type=0x0800, in_port=2), None, (("output", 3),))
MACS = ["02:00:00:00:00:01", "03:00:00:00:00:01"]
VALUES = {
    "in_port": [1, 2],
    "eth_src": [*MACS, ("01:00:00:00:00:00", "01:00:00:00:00:00")],
    "ipv4_dst": ["10.0.0.1/32", "10.0.0.2/31", "10.0.0.0/30", ("0.0.0.1", "0.0.0.1")],
    "udp_dst": [4, 5, (4, 6)],
}
PACKETS = list(itertools.product([1, 2], MACS, [f"10.0.0.{n}" for n in range(4)], [4, 5]))


def allows(wanted, value):
    if isinstance(wanted, tuple):
        number = {int: int, str: lambda x: int("".join(x.split(":")), 16)}[type(value)]
        number = (lambda x: int(ipaddress.ip_address(x))) if "." in str(value) else number
        return number(value) & number(wanted[1]) == number(wanted[0])
    if "/" in str(wanted):
        return ipaddress.ip_address(value) in ipaddress.ip_network(wanted)
    return wanted == value


def packets_matching(rule):
    named = (dict(zip(VALUES, packet, strict=True)) for packet in PACKETS)
    return {str(x) for x in named if all(allows(value, x[name]) for name, value in rule.match)}


def test_it_shadows_ours_exactly_if_some_packet_matches_both():
    rng, outcomes = random.Random(1), set()
    for _ in range(2000):
        theirs, ours = (
            Rule(1, 0, 20, match(**{x: rng.choice([None, *each]) for x, each in VALUES.items()}))
            for _ in range(2)
        )
        outcomes.add(outcome := shadows(theirs, ours))
        assert outcome == bool(packets_matching(theirs) & packets_matching(ours)), (theirs, ours)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    "harmless",
    [Rule(1, 0, 19, ()), Rule(1, 1, 1000, ()), Rule(1, 0, 1000, match(eth_type=0x88CC))],
)
def test_a_lower_priority_another_table_or_another_protocol_takes_nothing(harmless):
    assert shadows(Rule(1, 0, 1000, ()), OURS._replace(match=()))
    assert not shadows(harmless, OURS._replace(match=()))


def test_a_rule_that_only_counts_takes_nothing_from_one_that_goes_to_the_same_table():
    counting = Rule(1, 0, 1000, (), goto=1)
    assert not shadows(counting, Rule(1, 0, 10, (), goto=1))
    assert shadows(counting, OURS)


def test_a_rule_on_a_field_that_we_know_nothing_of_may_take_a_packet_but_is_not_sure_to():
    rule = Rule(1, 0, 1000, match(eth_type=0x0800, pkt_mark=7))
    assert shadows(rule, OURS)
    assert not takes(rule, OURS)
    assert takes(rule._replace(match=match(eth_type=0x0800)), OURS)


def test_a_rule_reads_much_as_the_switch_shows_it():
    fields = match(eth_type=0x0800, udp_dst=(4, 6))
    rule = Rule(1, 0, 1000, fields, None, (("output", CONTROLLER), ("ip_dscp", 4)), 1)
    assert describe(rule) == (
        "table=0,priority=1000,eth_type=0x0800,udp_dst=4/6 "
        "actions=output:CONTROLLER,...,goto_table:1"
    )
    assert describe(Rule(1, 2, 5, ())) == "table=2,priority=5 actions=drop"
