"""What is sent to the switch for one link's meter."""

from unittest import mock

import pytest

from controller.model.elements import End, Link, Port, Switch
from controller.model.flow import Direction, Placement
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.queues import Queue
from controller.rules import policing
from controller.rules.items import Meter
from controller.rules.layout import MeterIds
from controller.rules.policing import Policing
from controller.rules.queue_shares import QueueShares
from controller.rules.sync import Sync

M = 10**6
LINK = Link(Port(1, 1), Port(2, 1))
STEADY = Meter(1, 10_006, 8800, 900)


class Bench:
    """A link of 20M, of which flows take 10M."""

    def __init__(self, *found, load=0):
        network, self.ledger = Network(), Ledger()
        self.network = network
        for dpid in (1, 2):
            network.put_switch(Switch(dpid, f"s{dpid}"))
        network.put_link(LINK, 20 * M, 0)
        self.ledger.hold(0, {LINK: 10 * M})
        self.sync, self.now = Sync(network.is_silent), 0.0
        self.sync.connect(1, found)
        self.has_stale_flows = False
        self.policing = Policing(
            network,
            self.ledger,
            self.sync,
            MeterIds(10_000),
            QueueShares(network, self.ledger, 0.05),
            lambda _: load,
            lambda: self.has_stale_flows,
        )

    def run(self, seconds, links=(LINK,)):
        """Return the meters that were sent."""
        sent = []
        self.sync.want_all(self.policing.update(links, self.now))
        for _ in range(round(seconds / 0.05)):
            for update in self.sync.flush():
                sent += [new for _, new in update.changes]
                self.sync.confirm(1)
            self.sync.advance(100)
            self.now += 0.05
            self.policing.tick()
            self.sync.want_all(self.policing.update([], self.now))
        return sent


def test_a_meter_that_an_earlier_controller_left_right_is_not_touched():
    assert Bench(STEADY).run(5) == []


def test_a_meter_of_the_first_release_is_braked_before_its_bucket_is_refilled():
    assert Bench(Meter(1, 10_006, 10_000, 2500)).run(5) == [Meter(1, 10_006, 4400, 80), STEADY]


def test_room_is_kept_for_as_long_as_a_removed_flows_rules_may_send():
    bench = Bench(STEADY)
    bench.run(1)
    path = Placement(End(1), End(2), (LINK,))
    bench.ledger.install(0, [Direction(path, None, 10 * M, False, 0)])
    bench.ledger.hold(0, {})
    assert bench.run(10) == []
    bench.ledger.install(0, ())
    assert [meter.kbps for meter in bench.run(5)] == [10**8]


def test_a_change_that_waited_for_the_store_outlasts_a_step_that_raises():
    bench = Bench(STEADY)
    bench.run(1)
    bench.ledger.hold(0, {})
    bench.ledger.unstored.add(0)
    bench.run(1)
    bench.ledger.unstored.clear()
    failing = mock.patch.object(QueueShares, "of", side_effect=RuntimeError)
    with failing, pytest.raises(RuntimeError):
        list(bench.policing.update([], bench.now))
    assert [meter.kbps for meter in bench.run(5, links=[])] == [10**8]


def test_a_queue_opens_the_meter_only_once_an_earlier_controllers_flows_are_replaced():
    bench = Bench(STEADY)
    bench.network.set_queue(LINK, Queue(20 * M, by_label=True))
    bench.has_stale_flows = True
    assert bench.run(10) == []
    bench.has_stale_flows = False
    [opened] = bench.run(5)
    assert (opened.kbps, bench.policing.rank(LINK.src)) == (10**8, None)

    restarted = Bench(opened)
    restarted.network.set_queue(LINK, Queue(20 * M, by_label=True))
    restarted.has_stale_flows = True
    assert restarted.run(5) == []


def test_the_first_brake_on_a_loaded_link_lasts_until_a_long_fifo_has_drained():
    bench = Bench(load=20 * M)
    bench.network.set_queue(LINK, Queue(20 * M, depth=10 * M))
    bench.ledger.hold(0, {})
    bench.run(1)
    bench.ledger.hold(0, {LINK: 10 * M})
    assert [meter.kbps for meter in bench.run(1.7)] == [4400]  # 10 Mbit leave at 5.6 Mbit/s
    assert not bench.policing.without_room([LINK])
    assert [meter.kbps for meter in bench.run(0.3)] == [8800]


def test_floods_pass_a_links_meter_for_as_long_as_that_keeps_room():
    bench = Bench(STEADY)
    bench.run(1)
    rank = bench.policing.rank(LINK.src)
    bench.policing.reranked.clear()
    bench.ledger.hold(0, {})
    bench.run(1)
    assert rank is not None
    assert (bench.policing.rank(LINK.src), bench.policing.reranked) == (rank, set())
    bench.run(2)
    assert (bench.policing.rank(LINK.src), bench.policing.reranked) == (None, {1})


def test_room_is_made_for_a_flow_that_arrives_before_another_has_left():
    bench = Bench(STEADY)
    bench.run(1)
    bench.sync.want_all(bench.policing.make_room({LINK: 15 * M}))
    assert bench.policing.without_room([LINK])
    assert [meter.kbps for meter in bench.run(1)] == [1900, 3800]
    assert not bench.policing.without_room([LINK])


@pytest.mark.parametrize(("load", "waits"), [(2 * M, False), (19 * M, True)])
def test_only_a_loaded_link_keeps_its_first_flow_waiting(load, waits):
    bench = Bench(load=load)
    bench.ledger.hold(0, {})
    bench.run(1)
    bench.ledger.hold(0, {LINK: 10 * M})
    bench.run(0.05)
    assert bool(bench.policing.without_room([LINK])) == waits
    bench.run(0.05)
    assert not bench.policing.without_room([LINK])


def test_meters_take_turns_when_ticks_come_faster_than_they_can_be_served(monkeypatch):
    monkeypatch.setattr(policing, "LINKS_AT_ONCE", 2)
    bench, links = Bench(), [Link(Port(1, n), Port(2, n)) for n in range(1, 7)]
    for link in links:
        bench.network.put_link(link, 20 * M, 0)
    bench.ledger.hold(0, dict.fromkeys(links, 10 * M))
    bench.sync.want_all(bench.policing.update(links, 0))

    def served():
        return [link for (_, link), _ in bench.policing.update([], 0)]

    for turn in (links[:2], links[2:4], links[4:]):
        bench.policing.tick()
        assert served() == turn
    assert (served(), bench.policing.has_work_left) == (links[:2], True)
    assert (served(), bench.policing.has_work_left) == (links[2:4], False)
