"""Running the ``fitroute`` command, whatever Python and PATH this process has."""

from __future__ import annotations

import ctypes
import os
import pwd
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, NamedTuple, Sequence

_SET_PARENT_DEATH_SIGNAL = 1


class Installation(NamedTuple):
    python: str
    python_path: str
    uid: int  # Only queues need root, which would leave its files in the user's folders.
    gid: int

    def run_as_root(self, module: str, *arguments: str) -> str:
        """Return what it says. It writes no bytecode."""
        command = [self.python, "-B", "-P", "-m", module, *arguments]
        done = subprocess.run(command, env=self._environment(), capture_output=True, text=True)
        return done.stdout + done.stderr

    def _environment(self) -> dict[str, str]:
        kept = {name: text for name, text in os.environ.items() if not name.startswith("PYTHON")}
        return {**kept, "PYTHONPATH": self.python_path, "PYTHONUNBUFFERED": "1"}

    def start(
        self, arguments: Sequence[str], env: dict[str, str] | None = None, **options: Any
    ) -> subprocess.Popen[str]:
        """The command ends at the latest with this process, however that ends."""
        ours = {**self._environment(), **(env or {})}
        with suppress(KeyError):
            if self.uid != os.getuid():
                ours["HOME"] = pwd.getpwuid(self.uid).pw_dir
        # The kernel would send the signal as soon as the thread that started it had ended.
        is_main_thread = threading.current_thread() is threading.main_thread()
        prctl = ctypes.CDLL(None).prctl

        def prepare() -> None:
            if self.uid != os.getuid():
                os.setgroups([])
                os.setgid(self.gid)
                os.setuid(self.uid)
            if is_main_thread:
                prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)

        try:
            return subprocess.Popen(
                # Without -P, a topology.py or controller.py in the working folder would be ours.
                [self.python, "-P", "-m", "controller.cli", *arguments],
                stdin=subprocess.DEVNULL,
                env=ours,
                preexec_fn=prepare,
                text=True,
                **options,
            )
        except OSError as error:
            raise SystemExit(
                f"Cannot run fitroute with {self.python}: {error.strerror}. "
                "Run `fitroute mininet-plugin` again, and use the path that it prints."
            ) from None


current = Installation(sys.executable, os.environ.get("PYTHONPATH", ""), os.getuid(), os.getgid())
"""The file that ``fitroute mininet-plugin`` writes replaces this with that command's own."""
