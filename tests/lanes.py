"""A pytest plugin. Runs that are given the same ``--claims FOLDER`` share out their tests.

Each run, or lane, goes through the files in order, and takes the next one that no other lane has
claimed. So the lanes end together, with no list of what goes where. A file's tests on real switches
are claimed apart from its others, and come first, since only some of the lanes can take them.
"""

from collections import defaultdict
from itertools import chain, pairwise
from pathlib import Path
from urllib.parse import quote

import pytest


def pytest_addoption(parser):
    parser.addoption("--claims", type=Path, metavar="FOLDER", help="shared by lanes; starts empty")


def _claimed(items, folder):
    """This lane's tests. It claims a file only when it needs to know the next test."""
    groups = {"lab": defaultdict(list), "other": defaultdict(list)}
    for item in items:
        file = item.nodeid.partition("::")[0]
        groups["lab" if item.get_closest_marker("lab") else "other"][file].append(item)
    for kind, files in groups.items():
        for file, tests in files.items():
            try:
                (folder / f"{kind}-{quote(file, safe='')}").touch(exist_ok=False)
            except FileExistsError:
                continue
            yield from tests


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop(session):
    folder = session.config.getoption("--claims")
    if not folder or session.testsfailed or session.config.option.collectonly:
        return None  # pytest's own loop reports the errors of collection
    for item, following in pairwise(chain(_claimed(session.items, folder), [None])):
        item.ihook.pytest_runtest_protocol(item=item, nextitem=following)
        if reason := session.shouldfail or session.shouldstop:
            raise session.Failed(reason)
    return True
