"""The wheel, installed by plain pip and so without Ryu. scripts/test puts it in build/plain."""

import subprocess
from pathlib import Path

import pytest

from tests.scenarios.running import passes

PLAIN = Path(__file__).parents[2] / "build" / "plain" / "bin"


@pytest.fixture
def run(tmp_path):
    if not (PLAIN / "fitroute").exists():
        pytest.skip("the wheel is not installed: run scripts/test")
    return lambda *command: subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)


@pytest.mark.slow
def test_it_runs_on_os_ken_and_holds_the_dashboard_and_the_examples(run):
    script = """
import importlib.util, pathlib, topology.examples, controller.api.dashboard as dashboard
from controller.openflow import framework
assert importlib.util.find_spec("ryu") is None
assert all(path.exists() for path in topology.examples.EXAMPLES.values())
[page] = pathlib.Path(dashboard.__file__).parent.rglob("index.html")
print(framework.NAME, page)
"""
    done = run(PLAIN / "python", "-c", script)
    assert done.stdout.startswith(f"os_ken {PLAIN.parent}"), done.stderr
    assert done.stderr == ""


@pytest.mark.lab
@pytest.mark.long
@pytest.mark.usefixtures("run")
def test_the_main_scenario_passes_on_os_ken(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    passes("--command", f"'{PLAIN}/fitroute' serve")
