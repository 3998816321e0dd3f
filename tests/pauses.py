"""A pytest plugin. A measurement that fails while the machine was paused is taken again.

A busy hypervisor stops a virtual processor for 100 ms at a time. That is longer than a link's
queue, so packets are lost whatever the controller does. Any other failure stands.

Some do so whenever all cores are busy. Then another try at once fares no better, so with
``--defer-paused FILE`` the test is only listed there, for ``pytest @FILE`` on a quiet machine.
"""

from pathlib import Path

import pytest

from benchmarks.machine import stolen_seconds

TOO_LONG = 0.05
"""Seconds: what a link's queue holds."""


class MachinePausedError(Exception):
    pass


def pytest_addoption(parser):
    parser.addoption("--defer-paused", type=Path, metavar="FILE", help="list them, and go on")


def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("measuring"):
            item.add_marker(pytest.mark.flaky(reruns=3, only_rerun=[MachinePausedError.__name__]))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not item.get_closest_marker("measuring"):
        return (yield)
    before = stolen_seconds()
    try:
        return (yield)
    except Exception as error:
        if (pause := stolen_seconds() - before) < TOO_LONG:
            raise
        if file := item.config.getoption("--defer-paused"):
            with file.open("a") as deferred:
                print(item.nodeid, file=deferred)
            pytest.xfail(f"the machine was paused for {pause:.2f} s, so it is listed in {file}")
        raise MachinePausedError(f"for {pause:.2f} s, so this says little: {error}") from error
