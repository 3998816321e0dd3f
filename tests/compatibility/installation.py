"""An earlier release, taken from git history."""

import subprocess
from pathlib import Path

import pytest

COMMITS = {
    "0.1.0": "c5a0d8ea237bc5ef813349b8d8d755622e164c27",
    "0.2.0": "fa6c2ee37c93031afce31b9c34311124b9f7a78b",
}
CHECKOUT = Path(__file__).parents[2]


class Installation:
    """A controller started with `env` runs the release, and after `upgrade` this checkout."""

    def __init__(self, version, folder):
        commit = COMMITS[version]
        # The option lets root read a checkout that belongs to the user who ran sudo.
        git = ["git", "-c", f"safe.directory={CHECKOUT}", "-C", CHECKOUT]
        archive = subprocess.run(
            [*git, "archive", commit, "controller", "topology"], capture_output=True
        )
        if archive.returncode:
            pytest.fail(
                f"This test needs commit {commit[:7]} from the project's history. Use a full "
                f"clone, or run `git fetch --unshallow`. git said: {archive.stderr.decode()}",
                pytrace=False,
            )
        (release := folder / "release").mkdir()
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        self._current = folder / "current"
        self._current.symlink_to(release)
        # Compiling the release's kernels would take longer than the test.
        self.env = {"PYTHONPATH": str(self._current), "NUMBA_DISABLE_JIT": "1"}

    def upgrade(self):
        self._current.unlink()
        self._current.symlink_to(CHECKOUT)
