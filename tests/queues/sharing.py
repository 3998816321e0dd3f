"""Measurements of how a flow from h1 to h2 shares the link s1-s2 with traffic from h3 to h4."""

import itertools
import time
from contextlib import contextmanager

from tests.faults.watching import eventually, link, udp
from tests.rules.test_policing_on_switches import wait_until_unpoliced


def wait_for_link(lab, capacity, isolation):
    def shown():
        found = link(lab, lab.controllers[0], "s1", "s2")
        return found["capacity_bps"], found["isolation"]

    eventually(shown, (capacity, isolation))


def reserve(lab, rate):
    lab.controllers[0].request_flow("h1", "h2", rate).expect(201)
    wait_until_unpoliced(lab)  # a queue that has only just appeared is not relied on


def best_effort_tcp(lab, seconds):
    return lab.iperf("h3", "h4", tcp=True, seconds=seconds, omit=1).bps


def flow_alone(lab, rate):
    with lab.stream("h1", "h2", rate) as stream:
        time.sleep(1)
    return stream.stop()


@contextmanager
def flood(lab, capacity):
    """Half as much again as the link carries. The block begins once its queue is full."""
    with lab.stream("h3", "h4", 1.5 * capacity) as stream:
        time.sleep(0.5)
        yield stream


def flow_beside_flood(lab, capacity, rate, rounds):
    """The flow starts after a silence, and another comes and goes four times a second."""
    controller = lab.controllers[0]
    with flood(lab, capacity), lab.stream("h1", "h2", rate) as stream:
        start = time.monotonic()
        for number, share in zip(range(rounds), itertools.cycle([0.05, 0.45, 0.2])):
            other = round(capacity * share)
            controller.request_flow("h3", "h2", other, id="other", match=udp(6000)).expect(201)
            time.sleep(max(start + (number + 0.5) / 4 - time.monotonic(), 0))
            controller.remove_flow("other").expect(204)
            time.sleep(max(start + (number + 1) / 4 - time.monotonic(), 0))
    return stream.stop()
