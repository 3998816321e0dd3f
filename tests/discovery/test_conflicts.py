"""Two claimants of one address or MAC, without real switches."""

import pytest

from controller.discovery.frame import PROBE_MAC
from controller.discovery.lldp import is_lldp
from controller.model.elements import Address, Port
from tests.discovery.bench import TICK, Bench

IP = "10.0.0.1"
OLD, HERE, THERE = "00:00:00:00:00:01", Port(1, 2), Port(2, 2)


class Rivals(Bench):
    """The host ``HERE`` has the address. Those ``answering`` answer every poll."""

    def __init__(self, new_mac):
        self.macs, self.answering = {HERE: OLD, THERE: new_mac}, set()
        super().__init__()
        self.speak(OLD, HERE, IP)
        self.run(1.2)

    def claim(self, port=THERE, to="ff:ff:ff:ff:ff:ff"):
        self.discovery.frame_in(self.frame(self.macs[port], IP, to), port, self.now, forwarded=True)

    def places(self, seconds):
        """Where the address is after each tick, without repeats."""
        places = []
        for _ in range(round(seconds / TICK)):
            self.left.clear()
            self.run(TICK)
            if (port := self.network.owner(Address(IP)).port) not in places[-1:]:
                places.append(port)
            for port, data in self.left:
                if port in self.answering and data[:6].hex(":") == self.macs[port]:
                    self.claim(port, PROBE_MAC)
        return places

    def conflicts(self):
        return [x.message for x in self.events.after(0) if x.type == "host.conflict"]


@pytest.fixture(params=[OLD, "00:00:00:00:00:02"], ids=["one MAC", "two MACs"])
def rivals(request):
    return Rivals(request.param)


def in_conflict(rivals):
    rivals.answering = {HERE, THERE}
    rivals.claim()
    rivals._exchange()
    rivals.claim(HERE, PROBE_MAC)


def test_an_owner_that_answers_keeps_it_and_the_conflict_is_reported_once(rivals):
    for _ in range(3):
        in_conflict(rivals)
        assert rivals.places(20) == [HERE]
        rivals.answering = {HERE}
        assert rivals.places(20) == [HERE]
    [message] = rivals.conflicts()
    assert all(word in message for word in ("s1:2", "s2:2", *rivals.macs.values()))
    rivals.left.clear()
    rivals.run(1)
    assert all(is_lldp(data) for _, data in rivals.left), "the polls never end"


def test_a_host_that_has_moved_and_checks_its_address_hears_no_request_from_0_0_0_0():
    rivals = Rivals(OLD)
    rivals.left.clear()
    rivals.discovery.frame_in(
        rivals.frame(OLD, None, "ff:ff:ff:ff:ff:ff"), THERE, rivals.now, forwarded=True
    )
    rivals.run(TICK)
    senders = {port: data[28:32] for port, data in rivals.left if data[12:14] == b"\x08\x06"}
    assert senders == {HERE: bytes(4), THERE: bytes([192, 0, 0, 8])}


def test_an_owner_that_lets_go_just_after_it_answered_is_no_conflict(rivals):
    in_conflict(rivals)
    rivals.places(0.1)
    rivals.answering = {THERE}
    assert rivals.places(0.4) == [HERE, THERE]
    assert rivals.places(5) == [THERE]
    assert not rivals.conflicts()


def test_in_a_lasting_conflict_it_outlasts_lost_polls_but_not_a_long_silence(rivals):
    in_conflict(rivals)
    rivals.places(2)
    for answering, seconds in [({THERE}, 1.5), ({HERE, THERE}, 1)]:
        rivals.answering = answering
        assert rivals.places(seconds) == [HERE]
    rivals.answering = {THERE}
    assert rivals.places(2.5) == [HERE, THERE]


def test_a_late_answer_gives_it_back(rivals):
    rivals.answering = {THERE}
    rivals.claim()
    assert rivals.places(1)[-1] == THERE
    rivals.answering = {HERE, THERE}
    rivals.claim(HERE, PROBE_MAC)
    assert rivals.places(5) == [HERE]


def test_a_slow_switch_or_a_lost_connection_costs_its_host_nothing(rivals):
    rivals.mute = {1}
    rivals.claim()
    assert rivals.places(1) == [HERE]
    rivals.mute = set()
    in_conflict(rivals)
    assert rivals.places(2) == [HERE]
    rivals.answering = {THERE}
    rivals.health.disconnected(1, rivals.now)
    assert rivals.places(10) == [HERE]


def test_nobody_is_asked_when_the_old_port_is_down(rivals):
    rivals.set_carrier(False, HERE)
    rivals.claim()
    assert rivals.network.owner(Address(IP)).port == THERE


def test_after_a_restart_the_host_that_had_the_flows_gets_it_back(rivals):
    rivals.discovery.hosts.forget(OLD, "we have restarted", rivals.now)
    rivals.discovery.hosts.remembered[OLD], rivals.named[OLD] = {Address(IP)}, {IP}
    rivals.claim()
    rivals.answering = {HERE, THERE}
    rivals.discovery.inherit([(OLD, HERE)], [], [], rivals.now)
    rivals.places(TICK)
    assert rivals.places(5) == [HERE]
    assert len(rivals.conflicts()) == 1
