"""scripts/setup where Python is too old, with stand-ins for that Python and for uv."""

import shutil
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
# It has venv, but fails the test of its version. The environment that it makes can install uv.
OLD_PYTHON = """
case "$*" in
    *version_info*) exit 1 ;;
    "-m venv"*) mkdir -p "$4/bin"; cp "$HOME/logs" "$4/bin/pip"; cp "$HOME/uv" "$4/bin/uv" ;;
esac
"""
LOGS = 'echo "${0##*/} $*" >>"$HOME/log"'
WORKING_UV = f'{LOGS}; mkdir -p .venv/bin; cp "$HOME/logs" .venv/bin/python'
FAILING_UV = "mkdir -p .venv/bin; exit 2"


@pytest.fixture
def setup(tmp_path):
    for name in ("scripts", "packaging"):
        shutil.copytree(CHECKOUT / name, tmp_path / name)
    shutil.copy(CHECKOUT / "pyproject.toml", tmp_path)
    (tools := tmp_path / "bin").mkdir()
    for name in ("bash", "cat", "cp", "dirname", "mkdir", "rm", "sha256sum"):
        (tools / name).symlink_to(shutil.which(name))

    def run(uv, **env):
        for name, text in (("bin/python3", OLD_PYTHON), ("logs", LOGS), ("uv", uv)):
            (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / name).chmod(0o755)
        env |= {"PATH": str(tools), "HOME": str(tmp_path)}
        command = [tmp_path / "scripts/setup", "controller"]
        return subprocess.run(command, env=env, capture_output=True, text=True)

    return run


def test_uv_is_installed_and_makes_the_environment(setup, tmp_path):
    assert setup(WORKING_UV).returncode == 0
    installs_uv, makes_venv, *others = (tmp_path / "log").read_text().splitlines()
    assert installs_uv == "pip install --quiet --constraint packaging/constraints.txt uv"
    assert makes_venv.startswith("uv venv")
    assert any("--editable .[ryu]" in line for line in others)


def test_if_uv_fails_it_says_what_to_do_and_leaves_no_half_environment(setup, tmp_path):
    done = setup(FAILING_UV)
    assert done.returncode == 1
    assert "PYTHON=python3.11 scripts/setup" in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_a_python_that_was_asked_for_is_not_replaced(setup, tmp_path):
    assert "PYTHON=python3 is not" in setup(WORKING_UV, PYTHON="python3").stderr
    assert not (tmp_path / "log").exists()
