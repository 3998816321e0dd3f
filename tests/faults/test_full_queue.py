"""Links of 1 Mbit/s whose queues of 1,000 packets, 12 s long, are full."""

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
from tests.long import long

pytestmark = [pytest.mark.lab, pytest.mark.slow]

STARTUP_GRACE = 2
PER_SECOND = 82
"""Full frames that a link carries."""


@pytest.fixture(scope="module")
def lab():
    """h3 and h4 are bystanders."""
    hosts = {"h1": "s1", "h2": "s3", "h3": "s1", "h4": "s3"}
    with Lab(from_links([("s1", "s2", 1), ("s2", "s3", 1)], hosts)) as lab:
        meet_hosts(lab, lab.start_controller(startup_grace=STARTUP_GRACE))
        yield lab


@pytest.fixture
def fill(lab, controller):
    """Fill the first queue on the way from one host to another. Few probes then find room."""
    streams = []

    def empty_queues():
        for link in lab.wiring.trunks():
            queue = ("dev", link.src.name, "parent", "1:1")
            run("tc", "qdisc", "del", *queue)
            run("tc", "qdisc", "add", *queue, "handle", "2:", "pfifo", "limit", "1000")

    def fill(src, dst):
        streams.append(lab.stream(src, dst, "20M"))
        port = lab.port(lab.wiring.leaving(src)[0].dst.node, "s2").name
        shown = ("tc", "-s", "qdisc", "show", "dev", port)
        wait_until(lambda: " 1000p" in run(*shown).partition("backlog")[2], "a backlog", PATIENCE)
        return streams[-1]

    empty_queues()
    yield fill
    for stream in streams:
        stream.cancel()
    empty_queues()
    lab.wait_for_discovery(controller)


def datagrams(capture, stream):
    port = stream.port.to_bytes(2)
    return sum(x[12:14] == b"\x08\x00" and x[36:38] == port for x in capture.frames())


@pytest.mark.parametrize("ways", [[("h1", "h2")], long([("h1", "h2"), ("h2", "h1")])], ids=len)
def test_a_restart_finds_them_and_floods_no_stream(lab, controller, fill, ways):
    streams = [fill(*way) for way in ways]
    with lab.capture("h3") as near, lab.capture("h4") as far:
        controller.restart()
        lab.wait_for_discovery(controller, timeout=8)  # before any probe can have crossed
        streams[0].wait_for(PER_SECOND * (STARTUP_GRACE + 3), PATIENCE)  # stale rules go by then
        assert not any(datagrams(x, stream) for x in (near, far) for stream in streams)
    assert events(controller, "link.down") == []


def test_they_are_kept_while_their_switch_is_out_of_reach(lab, controller, fill):
    there, _ = fill("h1", "h2"), fill("h2", "h1")
    since = last_event(controller)
    lab.disconnect("s2")
    there.wait_for(PER_SECOND * 3, PATIENCE)
    assert switch_states(controller)["s2"] == "disconnected"
    lab.reconnect("s2")
    eventually(lambda: switch_states(controller)["s2"], "up")
    assert events(controller, "link.down", since) == []
