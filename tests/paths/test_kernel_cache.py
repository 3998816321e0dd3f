"""When a kernel is compiled again, shown on a tiny package in fresh interpreters."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import topology
from tests.long import long

SOURCES = {
    "__init__": "",
    "constants": "STEP = 1\n",
    "unused": "",
    "helpers": """
from topology.paths.kernels import inner
from .constants import STEP

@inner
def step(x):
    return x + STEP
""",
    "main": """
from scratch import helpers
from topology.paths.kernels import kernel
from tests.long import long

@kernel
def answer(x):
    return helpers.step(x)
""",
}
PROGRAM = "from scratch.main import answer; print(answer(10), len(answer.stats.cache_misses))"
# Without this capability, root too is stopped by a folder's permissions.
AS_A_USER = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all"] * (os.geteuid() == 0)


class Install:
    def __init__(self, root):
        self.root = root
        self.package, self.home, self.tmp = (root / x for x in ("scratch", "home", "tmp"))
        self.private = self.tmp / f"fitroute-kernels-{os.geteuid()}"
        for folder in self.package, self.home, self.tmp:
            folder.mkdir()
        for name, text in SOURCES.items():
            self.write(name, text)

    def write(self, name, text):
        (self.package / f"{name}.py").write_text(text)

    def lock(self, *folders):
        for folder in folders:
            for each in folder, *folder.rglob("*"):
                each.chmod(0o555)

    def start(self, **more):
        """Return the kernel's answer, and whether it was compiled or loaded."""
        places = {"HOME": str(self.home), "TMPDIR": str(self.tmp)}
        done = subprocess.run(
            [*AS_A_USER, sys.executable, "-B", "-c", PROGRAM],
            cwd=self.root,
            env={"PATH": os.environ["PATH"], "PYTHONPATH": str(Path(topology.__path__[0]).parent)}
            | places
            | more,
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        self.warnings = done.stderr
        answer, misses = map(int, done.stdout.split())
        return answer, "compiled" if misses else "loaded"


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


@pytest.mark.long
def test_a_kernel_is_compiled_again_when_a_helper_or_a_constant_elsewhere_changes(install):
    assert install.start() == (11, "compiled")
    install.write("helpers", SOURCES["helpers"].replace("+", "-"))
    assert install.start() == (9, "compiled")
    install.write("constants", "STEP = 2\n")
    assert install.start() == (8, "compiled")
    install.write("unused", "STEP = 3\n")
    assert install.start() == (8, "loaded")


@pytest.mark.parametrize("is_chosen", [False, long(True)])
@pytest.mark.long
def test_what_was_compiled_at_set_up_is_loaded_from_a_read_only_folder(install, is_chosen):
    places = {"NUMBA_CACHE_DIR": str(install.home / "chosen")} if is_chosen else {}
    install.start(**places)
    install.lock(install.package, install.home)
    assert install.start(**places) == (11, "loaded")


@pytest.mark.parametrize("has_home", [long(True), False])
@pytest.mark.long
def test_a_read_only_install_compiles_once(install, has_home):
    install.lock(install.package, *[install.home] * (not has_home))
    assert [install.start(), install.start()] == [(11, "compiled"), (11, "loaded")]
    assert (install.private.exists(), install.warnings) == (not has_home, "")


def test_a_temporary_folder_that_others_can_write_is_not_used(install):
    install.lock(install.package, install.home)
    install.private.mkdir()
    install.private.chmod(0o777)
    assert install.start() == (11, "compiled")
    assert install.warnings.count("NUMBA_CACHE_DIR") == 1
    assert not any(install.private.iterdir())


@pytest.mark.long
def test_a_cache_that_a_crash_left_empty_is_written_again(install):
    install.start()
    for each in install.package.rglob("*.nb?"):
        each.write_bytes(b"")
    assert [install.start(), install.start()] == [(11, "compiled"), (11, "loaded")]
