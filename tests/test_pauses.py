"""Only a measurement that the machine disturbed gets another try."""

import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import itertools, pytest
from tests import pauses

tries, clock = itertools.count(1), [0]
pauses.stolen_seconds = lambda: clock[0]

@pytest.mark.{mark}
def test_it():
    clock[0] += {pause}
    assert next(tries) > {failures}
"""


def run(folder, tests, *options):
    (file := folder / "test_it.py").write_text(tests)
    command = [sys.executable, "-m", "pytest", "-q", "-W", "ignore", "-p", "tests.pauses", file]
    root = Path(__file__).parents[1]
    done = subprocess.run([*command, *options], cwd=root, capture_output=True, text=True)
    return done.stdout.splitlines()[-1].split(" in ")[0].split(", ")


@pytest.mark.parametrize(
    ("mark", "pause", "failures", "outcome"),
    [
        ("measuring", 0.1, 1, ["1 passed", "1 rerun"]),
        ("measuring", 0.1, 9, ["1 failed", "3 rerun"]),
        ("measuring", 0.02, 1, ["1 failed"]),
        ("lab", 0.1, 1, ["1 failed"]),
    ],
)
def test_a_failure_stands_unless_a_measurement_was_paused(tmp_path, mark, pause, failures, outcome):
    assert run(tmp_path, TESTS.format(mark=mark, pause=pause, failures=failures)) == outcome


@pytest.mark.parametrize(("pause", "outcome", "listed"), [(0.1, "xfailed", 1), (0.02, "failed", 0)])
def test_only_a_paused_measurement_is_deferred(tmp_path, pause, outcome, listed):
    (deferred := tmp_path / "deferred").touch()
    tests = TESTS.format(mark="measuring", pause=pause, failures=1)
    assert run(tmp_path, tests, f"--defer-paused={deferred}") == [f"1 {outcome}"]
    assert deferred.read_text().count("::test_it\n") == listed
