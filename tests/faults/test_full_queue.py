"""Links of 1 Mbit/s whose queues of 1,000 packets, 12 s long, are full."""

import re

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from mininet_scenarios.lab.commands import run
from tests.faults.watching import (
    PATIENCE,
    events,
    eventually,
    last_event,
    meet_hosts,
    switch_states,
)

pytestmark = [pytest.mark.lab, pytest.mark.slow]

STARTUP_GRACE = 2
PER_SECOND = 82
"""Full frames that a link carries."""


@pytest.fixture(scope="module")
def lab():
    """h3 and h4 are bystanders."""
    hosts = {"h1": "s1", "h2": "s3", "h3": "s1", "h4": "s3", "h5": "s2"}
    with Lab(from_links([("s1", "s2", 1), ("s2", "s3", 1)], hosts), queues=False) as lab:
        meet_hosts(lab, lab.start_controller(startup_grace=STARTUP_GRACE))
        yield lab


@pytest.fixture
def fill(lab, controller):
    """Fill the first queue on each way from one host to another. Few probes then find room."""
    streams = []

    def empty_queues():
        for link in lab.wiring.trunks():
            queue = ("dev", link.src.name, "parent", "5:1")
            run("tc", "qdisc", "del", *queue)
            run("tc", "qdisc", "add", *queue, "handle", "2:", "pfifo", "limit", "1000")

    def is_full(way):
        shown = run("tc", "-s", "qdisc", "show", "dev", lab.port(*lab.trace(*way)[:2]).name)
        return re.search(r"backlog \S+ (99\d|1000)p", shown)

    def fill(*ways):
        streams.extend(lab.stream(*way, pps=1) for way in ways)
        for (src, dst), stream in zip(ways, streams, strict=True):
            sender, receiver = lab.hosts[src], lab.hosts[dst]  # ARP would not get through either
            entry = (receiver.ip, "lladdr", receiver.mac, "dev", sender.port.name)
            sender.run("ip", "neigh", "replace", *entry)
            stream.set_rate("20M")
        wait_until(lambda: all(map(is_full, ways)), "the queues to fill", PATIENCE)
        return streams

    empty_queues()
    yield fill
    for stream in streams:
        stream.cancel()
    empty_queues()
    lab.wait_for_discovery(controller)


def datagrams(capture, stream):
    port = stream.port.to_bytes(2)
    return sum(x[12:14] == b"\x08\x00" and x[36:38] == port for x in capture.frames())


def restart_without_flooding(lab, controller, streams, *, found_within):
    with lab.capture("h3") as near, lab.capture("h4") as far:
        controller.restart()
        lab.wait_for_discovery(controller, found_within)
        streams[0].wait_for(PER_SECOND * (STARTUP_GRACE + 3), PATIENCE)  # stale rules go by then
        assert not any(datagrams(x, stream) for x in (near, far) for stream in streams)
    assert events(controller, "link.down") == []


def test_a_restart_finds_one_before_any_probe_can_have_crossed(lab, controller, fill):
    restart_without_flooding(lab, controller, fill(("h1", "h2")), found_within=8)


@pytest.mark.long
def test_a_restart_waits_for_probes_where_both_directions_are_full(lab, controller, fill):
    streams = fill(("h1", "h5"), ("h5", "h1"))
    restart_without_flooding(lab, controller, streams, found_within=30)


def test_they_are_kept_while_their_switch_is_out_of_reach(lab, controller, fill):
    there, _ = fill(("h1", "h2"), ("h2", "h1"))
    since = last_event(controller)
    lab.disconnect("s2")
    there.wait_for(PER_SECOND * 3, PATIENCE)
    assert switch_states(controller)["s2"] == "disconnected"
    lab.reconnect("s2")
    eventually(lambda: switch_states(controller)["s2"], "up")
    assert events(controller, "link.down", since) == []
