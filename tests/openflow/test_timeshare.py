"""What shares the event loop and what shares a write, by counting. Each look at the clock takes a
millisecond, and a thread that always wants to run counts the loop's passes."""

import itertools
import struct
from collections import Counter
from types import SimpleNamespace

import eventlet
import pytest

from controller.openflow import connection, encoding, framing, questions
from controller.openflow.connection import Connection
from controller.openflow.framework import ofp, ofp_event
from controller.openflow.framing import CheckedSocket
from controller.openflow.parsing import parse
from controller.openflow.timeshare import Timeshare
from controller.rules.items import Meter, Rule, Update, match
from controller.rules.layout import MeterIds
from tests.openflow import messages
from tests.openflow.messages import FLOW_STATS, SAMPLES

PER_PASS = 16
"""Looks at the clock: a slice, and the rest of the last turn."""
RULES = [Rule(1, 1, 100, match(eth_type=0x800, ip_proto=17, udp_dst=n)) for n in range(10_000)]


@pytest.fixture(autouse=True)
def loop(monkeypatch):
    ticks = itertools.count()
    loop = SimpleNamespace(passes=0, share=Timeshare(lambda: next(ticks) / 1000))
    for module in (connection, framing):
        monkeypatch.setattr(module, "TIMESHARE", loop.share)

    def count():
        while True:
            eventlet.sleep(0)
            loop.passes += 1

    counter = eventlet.spawn(count)
    yield loop
    counter.kill()


def run_passes(count=50):
    for _ in range(count):
        eventlet.sleep(0)


class Switch:
    """Stands in for the framework's datapath."""

    def __init__(self, loop):
        self.id, self.xid, self.state, self.ports = 1, 0, "main", {}
        self.ofp_brick = SimpleNamespace(observers={})
        self.writes, self.taken, self._loop = [], [], loop
        self.connection = Connection(self, 254, lambda: 0.0)

    def send(self, data):
        self.writes.append((self._loop.passes, data))

    def close(self):
        self.state = "dead"

    def take_sent(self):
        data, self.writes, sent, at = b"".join(x for _, x in self.writes), [], [], 0
        while at < len(data):
            _, kind, length, xid = struct.unpack_from("!BBHI", data, at)
            sent.append((kind, xid, data[at + 8 : at + length]))
            at += length
        return sent

    def say(self, *stream):
        """Start reading these. The thread's result is what the framework got."""
        unread = iter([b"".join(stream), b""])
        socket = CheckedSocket(SimpleNamespace(recv=lambda _: next(unread)), "192.0.2.1")
        socket.deliver_to(lambda message: self.taken.append((self._loop.passes, message)), self)
        return eventlet.spawn(lambda: list(iter(lambda: socket.recv(8), b"")))

    def answer(self, rules=(), *, filters=True):
        """Answer what has been asked so far, and return how many questions that was."""
        run_passes(3)
        asked = [x for x in self.take_sent() if x[0] == ofp.OFPT_MULTIPART_REQUEST]
        for _, xid, body in asked:
            kind, listing = int.from_bytes(body[:2]), b""
            if kind == FLOW_STATS:
                cookie, mask = struct.unpack_from("!QQ", body, 24) if filters else (0, 0)
                mods = (encoding.change(None, rule)[1] for rule in rules)
                chosen = (x for x in mods if int.from_bytes(x[:8]) & mask == cookie)
                listing = b"".join(map(messages.listed, chosen))
            elif kind == messages.GROUP_FEATURES:
                listing = bytes(40)
            self.connection.reply(parse(self, messages.reply(kind, listing, xid)))
        return len(asked)


@pytest.fixture
def switch(loop):
    switch = Switch(loop)
    yield switch
    switch.connection.close()


def adding(items):
    return Update(1, [(None, item) for item in items])


def test_a_burst_of_packets_yields_and_holds_up_neither_another_switch_nor_an_echo(loop, switch):
    flooders, idle = [Switch(loop) for _ in range(3)], Switch(loop)
    floods = [each.say(*[SAMPLES["packet-in"]] * 500) for each in flooders]
    switch.say(SAMPLES["barrier"])
    assert idle.say(SAMPLES["echo"]).wait() == [SAMPLES["echo"]]
    assert loop.passes <= 1
    assert [each.wait() for each in floods] == [[]] * 3
    per_pass = Counter(when for each in flooders for when, _ in each.taken)
    assert per_pass.total() == 1500
    assert max(per_pass.values()) <= PER_PASS
    assert switch.taken[0][0] <= len(flooders) + 2


def test_a_switch_hears_from_us_while_its_echo_request_is_stuck_behind_packets(switch, monkeypatch):
    monkeypatch.setattr(framing, "SIGN_OF_LIFE", 0)
    switch.say(*[SAMPLES["packet-in"]] * 100, SAMPLES["echo"]).wait()
    assert {kind for kind, *_ in switch.take_sent()} == {ofp.OFPT_ECHO_REQUEST}
    run_passes()
    assert switch.take_sent() == []


def test_work_that_gives_way_runs_after_every_switch_that_was_waiting(loop):
    switches = [Switch(loop) for _ in range(100)]
    for each in switches:
        each.say(*[SAMPLES["barrier"]] * 3)
    eventlet.sleep(0)
    eventlet.spawn(loop.share.give_way).wait()
    assert sum(len(each.taken) == 3 for each in switches) >= 99  # the first may have been cut off


def test_messages_keep_their_order_and_other_applications_get_those_that_they_listen_to(switch):
    kinds = ["packet-in", "error", "barrier", "port status", "rules", "echo", "barrier", "ports"]
    stream = [SAMPLES[kind] for kind in kinds]
    frameworks_own = ["error", "port status", "echo", "ports"]
    assert switch.say(*stream).wait() == [SAMPLES[kind] for kind in frameworks_own]
    switch.ofp_brick.observers = {
        getattr(ofp_event, f"EventOFP{name}"): {"neighbour": set()}
        for name in ("PacketIn", "BarrierReply", "FlowStatsReply")
    }
    assert switch.say(*stream).wait() == stream
    ours = [SAMPLES[kind][1] for kind in kinds if kind not in ("echo", "ports")]
    assert [message.msg_type for _, message in switch.taken] == 2 * ours


def test_a_large_update_is_encoded_a_part_in_each_pass_and_nothing_overtakes_it(
    loop, switch, monkeypatch
):
    monkeypatch.setattr(connection, "WRITE_SIZE", 4096)
    encoded, encode = Counter(), encoding.change
    monkeypatch.setattr(encoding, "change", lambda *x: encoded.update([loop.passes]) or encode(*x))
    switch.connection.send_update(adding([Meter(1, 1, 10, 80), *RULES]))
    switch.connection.send(encoding.packet_outs([1], b"frame"))
    assert not encoded
    run_passes()
    assert max(encoded.values()) <= PER_PASS * 4096 / 64
    *update, frame = switch.take_sent()
    assert frame[0] == ofp.OFPT_PACKET_OUT
    assert [body for kind, _, body in update if kind == ofp.OFPT_FLOW_MOD] == [
        encode(None, rule)[1] for rule in RULES
    ]
    assert [kind for kind, _, _ in update[:2]] == [ofp.OFPT_METER_MOD, ofp.OFPT_BARRIER_REQUEST]
    assert switch.connection.change_sent_as(update[-2][1]) == (None, RULES[-1])
    barriers = [xid for kind, xid, _ in update if kind == ofp.OFPT_BARRIER_REQUEST]
    assert list(map(switch.connection.barrier_reply, barriers)) == [False] * 21 + [True]


def test_all_that_is_queued_for_a_switch_shares_one_write(switch):
    switch.connection.send_update(adding(RULES[:9]))
    switch.connection.send(encoding.packet_outs([1], b"frame"))
    switch.connection.ask_later(questions.PORT_COUNTERS, list)
    run_passes()
    assert len(switch.writes) == 1
    assert len(switch.take_sent()) == 12


def test_a_term_that_has_ended_sends_no_more_rules(switch):
    switch.connection.send_update(adding(RULES[:9]))
    switch.connection.forget_updates()
    switch.connection.send_update(adding(RULES[:1]))
    run_passes()
    assert [kind for kind, *_ in switch.take_sent()] == [ofp.OFPT_FLOW_MOD, encoding.BARRIER[0]]


def test_an_update_that_cannot_be_encoded_is_never_confirmed_and_ends_the_connection(
    switch, caplog
):
    switch.connection.send_update(adding([RULES[0]._replace(match=match(no_such_field=1))]))
    run_passes()
    assert (switch.state, switch.writes) == ("dead", [])
    assert "Could not send an update to switch 0000000000000001" in caplog.text


def test_a_new_switch_is_read_in_one_round_trip(switch):
    reading = eventlet.spawn(questions.describe, switch.connection, MeterIds(1))
    assert switch.answer(RULES[:100]) == 5
    assert reading.wait()[1] == RULES[:100]


@pytest.mark.parametrize(("filters", "round_trips"), [(True, 4), (False, 1)])
def test_an_audit_reads_each_rule_once_even_if_the_switch_ignores_the_filter(
    switch, filters, round_trips
):
    expected = 3 * questions.RULES_PER_SLICE
    reading = eventlet.spawn(questions.holdings, switch.connection, MeterIds(1), expected)
    asked = [switch.answer(RULES[:100], filters=filters) for _ in range(6)]
    assert sum(map(bool, asked)) == round_trips
    assert sorted(reading.wait()[0]) == RULES[:100]
