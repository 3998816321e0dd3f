"""Flows' buckets, judged from the meters that simulated switches hold."""

import random

import pytest

from controller.model.elements import Port
from controller.model.queues import Queue
from controller.rules.tunnels import is_flow_ingress
from mininet_scenarios import from_links
from simulator.served import Served

M, QUEUE = 10**6, 0.05
OPEN = 10**8  # kbit/s


class Line(Served):
    """Switches in a row, joined by links of these Mbit/s. The hosts' links are much faster."""

    def __init__(self, *rates):
        links = [(f"s{n}", f"s{n + 1}", rate) for n, rate in enumerate(rates, 1)]
        hosts = {f"h{n}": f"s{n}" for n in range(1, len(rates) + 2)}
        super().__init__(from_links(links, hosts, host_bw=100_000))
        self._ports = iter(range(1, 10**4))

    def add(self, name, rate, src="h1", dst="h2"):
        match = {"proto": "udp", "dst_port": next(self._ports)}
        return self.api.request_flow(src, dst, rate, id=name, match=match)

    def port(self, n):
        return Port(n, self.wiring.between(f"s{n}", f"s{n + 1}").src.number)

    def deepen(self, n, by_label=True):
        rate = self.fabric.speed[self.port(n)]
        link = next(x for x in self.network.capacity if x.src == self.port(n))
        self.fabric.queues[link.src] = queue = Queue(rate, by_label, depth=rate)
        self.network.set_queue(link, queue)
        self.run(0.1)

    def meters(self, dpid=1):
        """The meters that flows' rules use, by their ids."""
        switch = self.fabric.switches[dpid]
        used = {rule.meter for rule in switch.rules.values() if is_flow_ingress(rule)}
        return {number: switch.meters[number] for number in sorted(used - {None})}

    def policer(self, n=1):
        return self.fabric.switches[n].meters[10_002 + 4 * self.port(n).port]

    def milliseconds(self):
        return [round(1000 * x.burst_kbit / x.kbps) for x in self.meters().values()]


class Backlog:
    """The first link's queue, if every sender empties each bucket as soon as it gets one, and
    otherwise sends at its meter's rate."""

    def __init__(self, line):
        self._line, self._capacity = line, line.fabric.speed[line.port(1)]
        self._meters, self._at = {}, line.now
        self.bits = self.most = 0

    def look(self):
        line = self._line
        sent = sum(1000 * x.kbps for x in self._meters.values())
        self.bits = max(self.bits - (self._capacity - sent) * (line.now - self._at), 0)
        meters = line.meters() | ({0: line.policer()} if line.policer().kbps < OPEN else {})
        self.bits += sum(1000 * x.burst_kbit for k, x in meters.items() if self._meters.get(k) != x)
        self._meters, self._at, self.most = meters, line.now, max(self.most, self.bits)

    def run(self, seconds):
        self.look()
        for _ in range(round(seconds / 0.05)):
            self._line.run(0.05)
            self.look()


@pytest.mark.parametrize("seed", range(3))
def test_no_run_of_requests_overflows_a_queue(seed):
    rng = random.Random(seed)
    line = Line(mbit := [200, 400, 1000][seed], rng.choice([200, 10_000]))
    for name in "xy":
        line.add(name, mbit * M // 20).expect(201)
    line.run(2)
    backlog = Backlog(line)
    for _ in range(50):
        name, rate = rng.choice("abc"), round(rng.choice([0.002, 0.1, 0.25, 0.8]) * mbit * M)
        if name not in line.ledger.flows:
            line.add(name, rate, dst=rng.choice(["h2", "h3"]))
        elif rng.random() < 0.5:
            line.api.remove_flow(name).expect(204)
        else:
            line.api.call("PATCH", f"/v1/flows/{name}", {"rate": rate})
        backlog.run(rng.choice([0.05, 0.05, 0.15, 0.5]))
    assert 0.25 < backlog.most / (mbit * M * QUEUE) <= 1
    line.run(6)
    assert min(line.milliseconds()) >= 10


def test_flows_get_full_buckets_while_the_pool_lasts_and_no_other_meter_changes():
    line = Line(1000)
    for name in "abc":
        before = line.meters()
        line.add(name, 20 * M).expect(201)
        line.run(1)
        assert line.meters().items() > before.items()
    assert line.milliseconds() == [250, 250, 115]


def test_the_shortest_queue_on_the_path_counts():
    line = Line(1000, 10)
    line.add("near", 5 * M).expect(201)
    line.add("far", 5 * M, dst="h3").expect(201)
    assert line.milliseconds() == [250, 250], "a flow that is alone on a link can cost no other"
    line.add("other", 5 * M, "h2", "h3").expect(201)
    line.run(6)
    assert line.milliseconds() == [250, 112], "the longest datagram"
    line.fabric.fifos[line.port(2)] = 200_000
    line.read_local_shapers()
    line.run(1)
    assert line.milliseconds() == [250, 40], "the longest that the queue is known to hold"


def test_many_small_flows_fit_beside_a_large_one():
    line = Line(100)
    line.add("large", 90 * M).expect(201)
    for number in range(40):
        line.add(f"small{number}", 10_000).expect(201)
    line.run(6)
    assert sum(x.burst_kbit for x in (*line.meters().values(), line.policer())) <= 100_000 * QUEUE


def test_every_flow_has_room_for_a_datagram_at_every_moment():
    """Up to 250 ms of its rate, as it always could, and however many flows there are."""
    rng, line = random.Random(0), Line(20)
    for number in range(40):
        name, rate = f"f{rng.randrange(25)}", rng.choice([10_000, 10_000, 400_000, 3 * M])
        if name in line.ledger.flows:
            line.api.call("PATCH", f"/v1/flows/{name}", {"rate": rate})
        else:
            line.add(name, rate)
        for meter in line.meters().values():
            assert meter.burst_kbit >= min(max(meter.kbps // 4, 80), 560), number
    assert len(line.meters()) > 15


def test_a_shared_fifo_gives_flows_its_length_and_best_effort_traffic_only_link_queue():
    line = Line(10)
    for name in "ab":
        line.add(name, 2 * M).expect(201)
    line.add("c", 3 * M).expect(201)
    line.deepen(1, by_label=False)
    line.run(4)
    assert line.milliseconds() == [250] * 3
    assert (line.policer().kbps, line.policer().burst_kbit) == (2400, 450)


def test_a_deep_queue_gives_full_buckets_unless_a_flow_goes_on_into_a_short_one():
    line = Line(100, 10)
    for name in "ab":
        line.add(name, 20 * M).expect(201)
    line.deepen(1)
    line.run(2)
    assert line.milliseconds() == [250, 250]
    line.add("far", 5 * M, dst="h3").expect(201)
    line.run(0.1)
    assert max(line.milliseconds()[:2]) <= 80
    line.api.remove_flow("far").expect(204)
    line.run(4)
    assert line.milliseconds() == [250, 250]


def test_a_restart_keeps_the_buckets_that_the_switches_have():
    line = Line(1000)
    for name in "abc":
        line.add(name, 30 * M).expect(201)
    line.api.remove_flow("a").expect(204)  # the pool that it frees would give others more
    line.run(8)
    before = line.meters(), line.policer()
    line.kill()
    line.start()
    line.run(4)
    assert (line.meters(), line.policer()) == before
    assert line.milliseconds() == [141, 46]
