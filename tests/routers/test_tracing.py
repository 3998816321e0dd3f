"""When ways are traced and what is concluded, with the probes answered by hand."""

import random

import pytest

from controller.discovery.l3_paths import MEMORY, L3Paths
from controller.discovery.outbox import Outbox
from controller.discovery.tracer import GIVE_UP, MAX_MIRRORED, SILENCE
from controller.discovery.traces import COPIES, Probe, Seen
from controller.model.elements import Address, Host, Port
from controller.model.l3_paths import UNKNOWN, L3Path, Pair, Segment
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.openflow import tcp_probes

A, R, Q, B = (f"00:00:00:00:00:0{n}" for n in range(1, 5))
PAIR = Pair("10.1.0.1", "10.2.0.1")


class Desk:
    def __init__(self, vlans=(0, 0)):
        self.network, self.outbox, self.now = Network(), Outbox(), 0.0
        self.l3_paths = L3Paths(self.network, Ledger(), self.outbox, lambda _: False, self.now)
        owned = {A: Address(PAIR.src, vlans[0]), B: Address(PAIR.dst, vlans[1])}
        owned |= {R: Address("10.2.0.254", 0), Q: Address("10.3.0.254", 0)}
        for number, (mac, address) in enumerate(owned.items(), 1):
            self.network.put_host(Host(mac, Port(1, number), (address,)))

    def answer(self, src, dst, addresses=PAIR[:2]):
        token = self.outbox.probes[-1].token
        self.l3_paths.tracer.seen(Seen(Segment(src, dst), *addresses, 64, token), 1, self.now)

    def wait(self, seconds):
        for _ in range(round(seconds / 0.05) + 2):
            self.now += 0.05
            self.l3_paths.tick(0.05, self.now)

    def trace(self, *answers):
        assert self.l3_paths.seek([PAIR], self.now) == [PAIR]
        for answer in answers:
            self.answer(*answer)
        self.wait(GIVE_UP)
        return self.network.l3_paths.get(PAIR)


def l3_path(*macs, is_whole):
    return L3Path(tuple(map(Segment, macs[::2], macs[1::2])), is_whole)


def test_a_request_does_not_wait_for_neighbours_and_only_once_for_silent_hosts():
    desk = Desk()
    assert desk.l3_paths.seek([Pair(PAIR.dst, "10.2.0.254")], 0) == []
    assert desk.l3_paths.seek([PAIR], 0) == [PAIR]
    assert not desk.l3_paths.is_traced(PAIR)
    desk.wait(SILENCE)
    assert desk.l3_paths.is_traced(PAIR)
    assert desk.l3_paths.seek([PAIR], desk.now) == []
    assert not desk.network.l3_paths


def test_silent_hosts_in_different_vlans_are_not_taken_for_neighbours():
    assert Desk(vlans=(10, 20)).trace() == UNKNOWN


@pytest.mark.parametrize(
    ("answers", "expected"),
    [
        ([(A, R), (R, B)], l3_path(A, R, R, B, is_whole=True)),
        ([(A, R), (R, Q), (Q, R)], l3_path(A, R, R, Q, is_whole=False)),
        ([(A, R), (R, B, ("10.2.0.254", PAIR.dst))], l3_path(A, R, is_whole=False)),
        ([(A, R), (R, A, PAIR[1::-1])], l3_path(A, R, is_whole=False)),
        ([(A, R), (R, Q), (Q, R, PAIR[1::-1])], l3_path(A, R, R, Q, is_whole=True)),
    ],
    ids=["a router", "a loop", "NAT", "a firewall's reset", "the destination's other interface"],
)
def test_a_way_is_whole_only_if_it_leads_to_the_destination(answers, expected):
    assert Desk().trace(*answers) == expected


def test_a_way_ends_at_a_router_that_reaches_the_destination_behind_the_same_port():
    desk = Desk()
    desk.network.put_host(Host(R, desk.network.hosts[B].port))
    assert desk.trace((A, R), (R, A, PAIR[1::-1])) == l3_path(A, R, is_whole=True)


def test_nothing_is_kept_of_a_way_that_no_flow_uses():
    desk = Desk()
    desk.trace((A, R), (R, B))
    desk.wait(2 * MEMORY)
    l3_paths = desk.l3_paths
    assert [
        desk.network.l3_paths,
        l3_paths._records,
        l3_paths._by_mac,
        l3_paths.tracer._tokens,
    ] == [{}] * 4


def test_taps_are_few_and_leave_a_switch_after_a_few_copies():
    desk, others = Desk(), [Pair(PAIR.src, f"10.9.{n}.1") for n in range(2 * MAX_MIRRORED)]
    addresses = tuple(Address(pair.dst, 0) for pair in others)
    desk.network.put_host(Host("00:00:00:00:00:09", Port(2, 1), addresses))
    desk.l3_paths.seek([PAIR, *others], 0)
    desk.wait(0.1)
    tracer = desk.l3_paths.tracer
    assert sum(bool(tracer.mirrored_on(pair)) for pair in tracer.traces) == MAX_MIRRORED
    for _ in range(COPIES):
        tracer.seen(Seen(Segment(A, R), *PAIR[:2], 64), 1, desk.now)
    assert tracer.mirrored_on(PAIR) == {2}
    desk.wait(GIVE_UP)
    assert not any(map(tracer.mirrored_on, (PAIR, *others)))
    assert desk.network.l3_paths[PAIR] == l3_path(A, R, is_whole=False)


@pytest.mark.parametrize("ends", [PAIR[:2], ("fd01::1", "fd02::1")])
def test_a_forwarded_probe_is_recognised_and_no_damage_to_it_raises(ends):
    sent = tcp_probes.write(Probe(B, None, 0, *ends, token=1234, is_syn=True))
    assert tcp_probes.read(sent) is None  # our own
    frame = sent[:6] + bytes.fromhex(R.replace(":", "")) + b"\x81\x00\x00\x07" + sent[12:]
    assert tcp_probes.read(frame) == Seen(Segment(R, B, 7), *ends, 64, 1234)
    rng = random.Random(1)
    for _ in range(3000):
        damaged = bytearray(frame)
        damaged[rng.randrange(len(frame))] = rng.randrange(256)
        seen = tcp_probes.read(bytes(damaged[: rng.randint(0, 2 * len(frame))]))
        assert seen is None or seen.segment.src != seen.segment.dst
