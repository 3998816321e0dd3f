"""Unknown unicast where marks cannot be used, and while an upgrade changes the mark."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Event

import pytest

from mininet_scenarios import Lab, from_links, wait_until
from tests.compatibility.installation import Installation
from tests.discovery.wires import BROADCAST, frame, keep_quiet
from tests.faults.proxy import Proxy
from tests.faults.watching import events, eventually, meet_hosts
from tests.rules import test_large_on_switches as large
from tests.rules.arrivals import copies, exact_copies, of_every_shape

pytestmark = pytest.mark.lab

NOBODY = "02:00:00:00:00:77"
_NICIRA, _BAD_EXPERIMENTER = b"\0\0\x23\x20", b"\0\2\0\2"


def knows_only_openflow(wire, message):
    if _NICIRA + b"\0\x07" in message or _NICIRA + b"\0\x2a" in message:  # load, clone
        wire.refuse(message, _BAD_EXPERIMENTER)
    else:
        wire.forward(message)


def relayed_copies(lab, data):
    with lab.capture("h2") as near, lab.capture("h3") as far:

        def is_relayed():
            return all(any(data[-30:] in x for x in each.frames()) for each in (near, far))

        return exact_copies(lab, "h1", data, also_wait=lambda: wait_until(is_relayed, "the relay"))


def test_the_controller_relays_unknown_unicast_beside_a_switch_that_cannot_mark():
    ring = [("s1", "s2", 100), ("s2", "s3", 100), ("s3", "s1", 100)]
    with Lab(from_links(ring, {"h1": "s1", "h2": "s2", "h3": "s3"})) as lab:
        controller = lab.start_controller(connect=False)
        with Proxy(controller.openflow_port) as proxy:
            proxy.afflict(lab.dpid("s2"), knows_only_openflow)
            lab.connect(proxy.target)
            meet_hosts(lab, controller)
            for dst in ("h1", "h3"):  # so that a flood takes several steps in s2
                controller.request_flow("h2", dst, "1M", reverse_rate="1M").expect(201)
            for number, data in enumerate(of_every_shape(lab.hosts["h1"].mac, NOBODY)):
                to_new_mac = bytes([2, number]) + data[2:]  # it relays to each for only 1 s
                assert relayed_copies(lab, to_new_mac) == {"h1": 0, "h2": 1, "h3": 1}
            [lacking] = (x for x in events(controller, "switch.up") if "lacks" in x["message"])
            assert "s2" in lacking["message"]
            assert not events(controller, "switch.refusing")
            controller.kill()
            broadcast = frame(lab.hosts["h1"].mac, BROADCAST)
            assert copies(lab, "h1", broadcast) == [{"h1": 0, "h2": 1, "h3": 1}]


@pytest.mark.long
def test_upgrading_a_large_network_loses_nothing_on_a_default_route_and_repeats_no_flood(tmp_path):
    def marks_by_tag():
        return any("push_vlan" in x for switch in lab.wiring.switches for x in lab.rules(switch))

    def flood():
        while not done.is_set():
            lab.hosts["h3"].send(*(frame(lab.hosts["h3"].mac, NOBODY) for _ in range(2)))
            time.sleep(0.002)

    installation, done = Installation("0.2.0", tmp_path), Event()
    topology = from_links([(*cable.split(), 100) for cable in large.CABLES], large.HOSTS)
    with Lab(topology) as lab, ExitStack() as stack:
        keep_quiet(lab)
        large.spare_arp(lab)
        controller = lab.start_controller(large.SOON_LARGE, env=installation.env, startup_grace=2)
        large.enlarge(lab)
        assert marks_by_tag()
        controller.kill()
        stream = stack.enter_context(lab.stream("h1", "h2"))
        captures = [stack.enter_context(lab.capture(name)) for name in ("h1", "h2", "h5")]
        stack.enter_context(ThreadPoolExecutor(1)).submit(flood)
        stack.callback(done.set)
        installation.upgrade()
        controller.start()
        eventually(marks_by_tag, False)
        done.set()
        assert (stream.stop().lost, stream.stop().duplicated) == (0, 0)
        for capture in captures:
            floods = Counter(x[-30:] for x in capture.frames() if x[:6].hex(":") == NOBODY)
            assert set(floods.values()) == {1}
        everybody = ["h2", "h3", "h4", "h5"]
        assert large.receivers(lab, "h1", frame(lab.hosts["h1"].mac, NOBODY)) == [everybody]
