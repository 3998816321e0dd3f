"""Running commands and waiting on conditions, both with a time limit."""

import contextlib
import os
import shlex
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


class LabError(RuntimeError):
    """The lab could not do what it was asked. The message says why."""


def run(*command: object, stdin: str = "", timeout: float = 60) -> str:
    """Run a command to its end and return what it printed."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, input=stdin, capture_output=True, text=True, timeout=timeout)
    except subprocess.TimeoutExpired:
        raise LabError(f"`{shlex.join(words)[:200]}` took over {timeout:g} s") from None
    if done.returncode:
        said = (done.stderr or done.stdout).strip()
        raise LabError(f"`{shlex.join(words)[:200]}` exited with {done.returncode}: {said}")
    return done.stdout


def end(process: subprocess.Popen[Any]) -> None:
    """Kill a process of ours, running or not, and release its pipes."""
    with process:
        process.kill()


def hasten(pid: int) -> None:
    """Let a forwarding process, in a session of its own, go first, as the kernel would."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, -10)
        # Where the scheduler groups by session, only the group's priority counts.
        Path(f"/proc/{pid}/autogroup").write_text("-10")


def wait_until(
    condition: Callable[[], T | None], what: str, timeout: float = 10, interval: float = 0.02
) -> T:
    """Poll until `condition` gives something true, and return that.

    `what` completes the sentence "waited 10 s for ..." of the TimeoutError.
    """
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(interval)
    return result
