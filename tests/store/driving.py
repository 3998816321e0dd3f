"""Ways to drive a store, as a controller does, in this process or in another."""

import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

from controller.store import open_store

HERE = Path(__file__).parent


class DiedError(Exception):
    pass


def lead(store, seconds=20):
    """Campaign until the store leads; return the generation."""
    deadline = time.monotonic() + seconds
    while (generation := store.campaign()) is None:
        assert time.monotonic() < deadline, "never took the lead"
        time.sleep(0.05)
    return generation


def fill(location, records):
    with closing(open_store(location)) as store:
        lead(store)
        store.commit(records)


def contents(location):
    with closing(open_store(location)) as store:
        return store.load()


def many(count, mark="", size=20):
    return {f"flow/{number}": f'"{mark}{number:0{size}}"' for number in range(count)}


@contextmanager
def writer(location, records):
    """Run ``writer.py``; kill -9 it afterwards."""
    command = [sys.executable, HERE / "writer.py", location, str(records)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def round_of(records, count):
    """The round of ``writer.py`` that the records show, which must be one and the same."""
    assert len(records) == count
    (number,) = {int(value) for value in records.values()}
    return number
