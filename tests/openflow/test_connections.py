"""Malformed messages, auxiliary connections and ignored filters, under Ryu and os-ken."""

import socket
import struct

import pytest

from controller.openflow.wellformed import checked
from mininet_scenarios import wait_until
from tests.faults.watching import (
    PATIENCE,
    events,
    eventually,
    holdings,
    last_event,
    switch_states,
    udp,
    wait_for_meters,
)
from tests.openflow import messages, quirks
from tests.openflow.quirks import Caller

pytestmark = [
    pytest.mark.lab,
    pytest.mark.slow,
    pytest.mark.parametrize("lab", ["ryu", "os-ken"], indirect=True),
]

BOTH_UP = {"s1": "up", "s2": "up"}


def test_a_malformed_message_closes_its_own_connection_and_no_other(lab, controller):
    since = last_event(controller)
    for count, (what, data) in enumerate(messages.MALFORMED.items(), 1):
        with Caller(controller) as caller:
            if "hello" not in what:
                caller.introduce(messages.features(0xBAD))
            caller.send(data)
            assert not caller.is_served(), what
        assert controller.log().count("Closing the connection of the switch") == count
    assert events(controller, "switch", since) == []
    assert controller.request_flow("h1", "h2", "5M").expect(201)["confirmed"]


def test_a_hello_with_padding_is_understood(lab, controller):
    with Caller(controller) as caller:
        caller.send(messages.SAMPLES["padded hello"])
        assert caller.wait_for(5), "no request for its features"


def test_a_message_that_the_frameworks_own_handler_fails_on_gets_one_line(lab, controller):
    with Caller(controller) as caller:
        caller.send(messages.message(messages.ERROR, bytes(4) + "désolé".encode()))
        assert not caller.is_served()
    wait_until(lambda: "cannot handle a message: Unicode" in controller.log(), "the line")


def test_a_switch_that_answers_another_question_is_connected_afresh(lab, controller):
    since = last_event(controller)
    lab.proxy.afflict(lab.dpid("s1"), quirks.answers_another_question)
    wait_until(lambda: events(controller, "switch.disconnected", since), "the end", PATIENCE)
    assert "a reply is not of the kind asked for" in controller.log()
    lab.proxy.mend()
    eventually(lambda: switch_states(controller), BOTH_UP)
    assert {event["dpid"] for event in events(controller, "switch", since)} == {lab.dpid("s1")}


@pytest.mark.parametrize("lists_ports", [True, False])
def test_an_auxiliary_connection_brings_packets_and_leaves_the_main_one_alone(
    lab, controller, lists_ports
):
    since, mac = last_event(controller), f"02:00:00:00:aa:{lists_ports:02x}"
    frame = b"\xff" * 6 + bytes.fromhex(mac.replace(":", "")) + b"\x88\xb5" + bytes(46)
    in_port = messages.field(0, lab.port("s1", "h1").number.to_bytes(4))

    def is_learned():
        caller.send(messages.packet_in(messages.typed(1, in_port), frame))
        return mac in {host["mac"] for host in controller.topology()["hosts"]}

    with Caller(controller) as caller:
        caller.introduce(messages.features(int(lab.dpid("s1"), 16), 1), ports=lists_ports)
        wait_until(is_learned, "the host", 5)
        assert controller.request_flow("h1", "h2", "5M", match=udp(1)).expect(201)["confirmed"]
    assert controller.request_flow("h1", "h2", "5M", match=udp(2)).expect(201)["confirmed"]
    assert events(controller, "switch", since) == []


@pytest.mark.long
def test_others_rules_are_not_taken_for_ours_by_a_switch_that_ignores_the_cookie_filter(
    lab, controller
):
    wait_for_meters(lab)
    lab.ofctl("add-flow", "s1", "cookie=0x7,table=0,priority=30,tcp,tp_dst=23,actions=drop")
    rules, since, asked = set(lab.rules("s1")), last_event(controller), []

    def counting(wire, message):
        asked.extend([message] * quirks.asks_for(message, messages.FLOW_STATS))
        quirks.ignores_the_cookie_filter(wire, message)

    lab.proxy.afflict(lab.dpid("s1"), counting)
    wait_until(lambda: len(asked) >= 3, "two whole audits", PATIENCE)
    assert events(controller, "switch.drift", since) == []
    assert set(lab.rules("s1")) == rules
    lab.ofctl("del-flows", "s1", "cookie=0x7/-1")


def test_all_that_open_vswitch_can_tell_is_well_formed(lab, controller):
    """Other applications may ask for any of it, on the connection that they share with us."""
    actions = (
        "ct(commit,nat(src=10.9.9.9),exec(set_field:1->ct_mark)),resubmit(,9),note:01.02,dec_ttl,"
        "controller(userdata=00.03.00.00.01,pause,max_len=9,id=3,reason=no_match),"
        "learn(table=9,NXM_OF_ETH_DST[]=NXM_OF_ETH_SRC[],output:NXM_OF_IN_PORT[]),set_queue:1,"
        "push_vlan:0x8100,write_actions(output:1),write_metadata:1/1,goto_table:9"
    )
    lab.ofctl("add-flow", "s2", f"cookie=0x7,table=8,reg0=1/3,tcp,tcp_flags=+syn,actions={actions}")
    lab.ofctl("add-group", "s2", "group_id=7,type=select,bucket=output:1,bucket=output:2")
    every = struct.pack("!B3xII20x", 0xFF, 2**32 - 1, 2**32 - 1) + messages.typed(1, b"")
    any_port, every_group = b"\xff" * 4 + bytes(4), b"\xff\xff\xff\xfc" + bytes(4)
    bodies = {1: every, 2: every, 4: any_port, 5: b"\xff" * 8, 6: every_group}
    bodies |= {9: any_port, 10: any_port}
    questions = [
        *(messages.message(18, struct.pack("!H6x", n) + bodies.get(n, b"")) for n in range(14)),
        *(messages.message(kind) for kind in (5, 7, 26)),
        messages.message(22, any_port),
        messages.message(20),
    ]
    answers = []
    with socket.socket(socket.AF_UNIX) as switch, switch.makefile("rb") as stream:
        switch.connect("/run/openvswitch/s2.mgmt")
        switch.sendall(messages.SAMPLES["hello"] + b"".join(questions))
        while not answers or answers[-1][1] != 21:
            header = stream.read(8)
            answers.append(header + stream.read(int.from_bytes(header[2:4]) - 8))
    assert list(map(checked, answers)) == answers
    assert {x[9] for x in answers if x[1] == messages.MULTIPART_REPLY} == set(range(14))
    assert any("userdata" in entry for entry in holdings(lab, "s2"))
