"""Lanes run every test once between them, and the long ones only on request."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest

def note(name):
    with open("ran", "a") as file:
        print(f"{__name__}-{name}", file=file)

def test_plain(): note("plain"); assert __name__ != "test_c"

@pytest.mark.lab
def test_lab(): note("lab")

@pytest.mark.long
def test_long(): note("long")
"""


def start(folder, *options):
    plugins = ("-p", "tests.lanes", "-p", "tests.long")
    command = [sys.executable, "-m", "pytest", *plugins, "--claims=claims", *options]
    env = {"PYTHONPATH": str(Path(__file__).parents[1]), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    return subprocess.Popen(command, cwd=folder, env=os.environ | env)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "claims").mkdir()
    for name in "abc":
        (tmp_path / f"test_{name}.py").write_text(TESTS)
    return tmp_path


@pytest.mark.parametrize(("options", "kinds"), [([], "lab plain"), (["--long"], "lab long plain")])
def test_each_test_runs_once_and_a_failure_fails_its_lane(folder, options, kinds):
    lanes = [start(folder, *options), start(folder, *options, "-m", "not lab")]
    assert sorted(lane.wait() for lane in lanes) == [0, 1]
    expected = [f"test_{name}-{kind}" for name in "abc" for kind in kinds.split()]
    assert sorted((folder / "ran").read_text().split()) == expected


def test_a_file_that_cannot_be_imported_fails_the_lane(folder):
    (folder / "test_d.py").write_text("import nothing_of_that_name")
    assert start(folder).wait() == pytest.ExitCode.INTERRUPTED
