"""What a request may say, and how its ends may be spelt."""

import pytest
from pydantic import ValidationError

from controller.model.elements import Address, End, Host, Port, Switch
from controller.model.names import find_ends, find_parts
from controller.model.problems import Problem, invalid
from controller.model.request import FlowChange, FlowRequest
from tests.flows.bench import Bench

PLAIN = {"src": "10.0.0.1", "dst": "10.0.0.2", "rate": "5M"}
AUTO = {"rate": "auto", "min_rate": "1M", "max_rate": "9M"}
MAC = "0a:00:00:00:00:0b"


@pytest.mark.parametrize(
    ("rate", "bps"),
    [("50M", 5 * 10**7), ("2.5Gbps", 25 * 10**8), ("100 Mbit/s", 10**8), ("1e9", 10**9), (7, 7)],
)
def test_a_rate_is_a_number_or_text(rate, bps):
    assert FlowRequest(**PLAIN | {"rate": rate}).rate == bps


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"rate": "5MB/s"}, "could be bytes"),
        ({"rate": 0}, "rate: a rate must be between"),
        ({"rate": True}, "is not a rate"),
        ({"rate": float("nan")}, "finite"),
        ({"reverse_rate": "auto"}, "reverse_rate: 'auto' is not a rate"),
        ({"rate": "auto"}, "needs min_rate and max_rate"),
        ({"max_rate": "9M"}, 'go with "rate": "auto"'),
        (AUTO | {"min_rate": "10M"}, "min_rate is above max_rate"),
        ({"rat": 1}, "rat: there is no such field"),
        ({"dst": "s2"}, "not one of each"),
        ({"dst": "fd00::2"}, "IPv4 and the other IPv6"),
        ({"src": "s1", "dst": "s2", "match": {"proto": "udp"}}, "match needs src and dst"),
        ({"match": {"dst_port": 80}}, "a port needs proto"),
        ({"match": {"proto": "icmp", "src_port": 0}}, "a port needs proto"),
        ({"match": {"proto": "tcp", "dst_port": 65536}}, "match.dst_port"),
        ({"match": {"proto": "quic"}}, "write tcp, udp"),
        ({"match": {"src_prefix": "10.1.2.3/16"}}, "host bits set"),
        ({"match": {"dst_prefix": "fd02::/32"}}, "IPv4 and the other IPv6"),
        ({"id": "batch"}, "choose another id"),
        ({"id": "a/../b"}, "choose another id"),
        ({"id": "a\nb"}, "id: "),
        ({"max_hops": -1}, "max_hops"),
        ({"priority": True}, "priority: write a number"),
        ({"protect": "yes"}, "protect"),
        ({"metric": "colour"}, "'latency' or 'cost'"),
        ({"duration_s": 0}, "duration_s"),
        ({"avoid": "s3"}, "avoid"),
    ],
)
def test_a_bad_request_is_told_what_is_wrong(fields, words):
    with pytest.raises(ValidationError) as error:
        FlowRequest(**PLAIN | fields)
    assert words in invalid(error.value).detail


def test_two_spellings_of_one_request_are_equal():
    first = FlowRequest(**PLAIN, match={"proto": "UDP", "dst_port": 53})
    assert first == FlowRequest(**PLAIN | {"rate": 5e6}, match={"proto": 17, "dst_port": 53})


def test_a_change_keeps_what_it_leaves_out_and_null_restores_the_default():
    request = FlowRequest(**PLAIN | AUTO, priority=3, max_hops=2)
    after = FlowChange(rate="2M", max_hops=None).applied_to(request)
    assert after == FlowRequest(**PLAIN | {"rate": "2M"}, priority=3)


def find_end(network, text):
    return find_ends(network, text, "s10")[0]


@pytest.fixture
def network():
    network = Bench.plain((10, 16, 1), (10, 16, 1), (16, 1, 1)).network
    network.put_host(Host(MAC, Port(16, 7), (Address("10.9.0.1"), Address("fd00::a"))))
    return network


@pytest.mark.parametrize(
    ("text", "dpid"),
    [
        ("s10", 10),
        ("s16", 16),
        ("10", 10),
        ("16", 16),
        ("0x10", 16),
        ("0xA", 10),
        ("0000000000000010", 16),
        ("000000000000000A", 10),
        ("of:0000000000000010", 16),
        ("00:00:00:00:00:00:00:10", 16),
        ("of:00:00:00:00:00:00:00:0a", 10),
    ],
)
def test_a_switch_is_found_by_name_or_dpid(network, text, dpid):
    assert find_end(network, text) == End(dpid)


@pytest.mark.parametrize(
    "text", ["10.9.0.1", "fd00::a", "FD00:0:0::000A", MAC, "0A-00-00-00-00-0B"]
)
def test_a_host_is_found_by_any_of_its_addresses(network, text):
    assert find_end(network, text) == End(16, 7, MAC)


@pytest.mark.parametrize(
    "text", ["s2", "0x11", "10.9.0.2", "0a:00:00:00:00:0c", "1" * 30, "\u0661"]
)
def test_anything_else_is_an_unknown_endpoint(network, text):
    with pytest.raises(Problem) as refusal:
        find_end(network, text)
    assert (refusal.value.code, refusal.value.facts) == ("unknown_endpoint", {"endpoint": text})


def test_a_name_that_two_switches_share_is_refused_with_their_dpids(network):
    network.put_switch(Switch(255, "s1"))
    with pytest.raises(Problem, match="0000000000000001, 00000000000000ff"):
        find_end(network, "s1")


def test_avoid_names_a_switch_a_port_or_all_links_between_two_switches(network):
    assert find_parts(network, "s16") == {16}
    assert find_parts(network, "s16:3") == {Port(16, 3)}
    assert find_parts(network, "s10-s16") == {Port(x, n) for x in (10, 16) for n in (1, 2)}


@pytest.mark.parametrize(
    ("dst", "vlan", "in_use", "expected"),
    [
        ("10.1.0.2", 10, None, (1, 2)),
        ("10.1.0.2", 20, None, (3, 4)),
        ("10.1.0.5", None, None, (3, 5)),
        ("10.1.0.2", None, 1, (1, 2)),
        ("10.1.0.2", None, None, "ambiguous_endpoint"),
        ("10.1.0.5", 10, None, "unknown_endpoint"),
    ],
)
def test_an_address_in_two_vlans_is_told_apart_or_refused(network, dst, vlan, in_use, expected):
    for port, (last, tag) in enumerate([(1, 10), (2, 10), (1, 20), (2, 20), (5, 20)], 1):
        network.put_host(Host(f"{port}", Port(16, port), (Address(f"10.1.0.{last}", tag),)))
    try:
        ends = find_ends(network, "10.1.0.1", dst, vlan, lambda *x: x == (f"{in_use}", "2"))
        found = tuple(end.port for end in ends)
    except Problem as problem:
        found = problem.code
    assert found == expected
