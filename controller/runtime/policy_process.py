"""Loading a policy, and running one from a user's file in a process of its own.

A thread cannot be stopped, and an endless loop in one would slow the controller for ever. A process
can be killed, and takes its crashes and its memory with it.
"""

import math
import pickle
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path as FilePath
from typing import Any

from controller.model.elements import Link, Path
from controller.routing.policy.policy import BUILT_IN, Function, Policy
from controller.routing.policy.question import PolicyError, Question

with warnings.catch_warnings(action="ignore"):  # eventlet says that it is deprecated
    from eventlet.patcher import original

# It is asked from OS threads, or with no event loop at all, so nothing here may be green.
socket, subprocess, threading, time = map(original, ("socket", "subprocess", "threading", "time"))

OFFLINE_TIMEOUT = 10.0
LONGEST_LOADING = 120.0
FAILURES_IN_A_ROW, REST = 3, 30.0
"""After it has hung or crashed so often, it is not asked for so many seconds."""


def load_policy(
    policy: str | Function, timeout: float = OFFLINE_TIMEOUT, *, seed: int | None = None
) -> Policy:
    """A built-in policy by its name, ``FILE.py:FUNCTION``, or a function to call directly. A file's
    process gets ``seed`` for ``random`` and ``numpy.random``. Raises ValueError with the cause."""
    if not isinstance(policy, str):
        return Policy(getattr(policy, "__name__", type(policy).__name__), policy)
    if policy in BUILT_IN:
        return BUILT_IN[policy]
    file, _, function = policy.rpartition(":")
    if not file.endswith(".py") or not function.isidentifier():
        names = ", ".join(BUILT_IN)
        raise ValueError(f"{policy!r} is no policy: write FILE.py:FUNCTION, or one of {names}")
    if not (path := FilePath(file).expanduser().absolute()).is_file():
        raise ValueError(f"The policy {policy} cannot be loaded: there is no file {path}")
    return PolicyProcess(policy, (str(path), function, timeout, seed), timeout)


class PolicyProcess(Policy):
    """``policy_worker.py`` is the other end."""

    may_hang = True

    def __init__(self, name: str, order: tuple[object, ...], timeout: float) -> None:
        self.name = name
        self._order, self._timeout = order, timeout
        self._lock = threading.Lock()
        self._failures, self._rests_until, self._last_failure = 0, -math.inf, ""
        started, self._loading_timeout = time.monotonic(), LONGEST_LOADING
        self._start()
        try:
            self._await_loading()
        except PolicyError as error:
            self.close()
            raise ValueError(f"The policy {name} {error}") from None
        # Requests wait while it is loaded again, so that may not take much longer.
        self._loading_timeout = math.ceil(3 * (time.monotonic() - started) + 10)

    def _start(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            # It imports what this process would, and leaves the terminal's signals to this one.
            start = "import sys; sys.path[:] = sys.argv[2:]; import {0}; {0}.main(int(sys.argv[1]))"
            code = start.format("controller.runtime.policy_worker")
            self._process = subprocess.Popen(
                [sys.executable, "-c", code, str(theirs.fileno()), *sys.path],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,
            )
        self._socket.sendall(pickle.dumps(self._order))
        self._replies = self._socket.makefile("rb")
        self._is_loaded = False
        self._wiring: object = None  # what it knows of the switches and links

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._replies.close()
        self._socket.close()

    def ask(self, question: Question) -> Path | None:
        network, links = question.network, question.layout.links
        wiring = (
            [*network.switches.values()],
            {x: network.capacity[x] for x in links},
            network.costs,
        )
        figures: list[Callable[[Link], object]] = [*question.loads, network.latency.get]
        asked = question.demand, question.spec, [list(map(each, links)) for each in figures]
        with self._lock:
            if time.monotonic() < self._rests_until:
                raise PolicyError(f"is not asked for {REST:g} s, since it {self._last_failure}")
            try:
                self._await_loading()
                news, self._wiring = None if wiring == self._wiring else wiring, wiring
                answer: Path | str | None = self._exchange((news, *asked), self._timeout)
                self._failures = 0
            except PolicyError as error:
                self._restart(str(error))
                raise
        if isinstance(answer, str):
            raise PolicyError(answer)
        if answer is not None:
            question.check(answer)  # again, since the policy could have changed its own process
        return answer

    def _restart(self, failure: str) -> None:
        self.close()
        self._start()
        self._failures, self._last_failure = self._failures + 1, failure
        if self._failures >= FAILURES_IN_A_ROW:
            self._rests_until = time.monotonic() + REST

    def _await_loading(self) -> None:
        if not self._is_loaded and (cause := self._exchange(None, self._loading_timeout)):
            raise PolicyError(f"cannot be loaded: {cause}")
        self._is_loaded = True

    def _exchange(self, message: object, timeout: float) -> Any:
        self._socket.settimeout(timeout)
        try:
            if message:
                self._socket.sendall(pickle.dumps(message))
            return pickle.load(self._replies)
        except TimeoutError:
            raise PolicyError(f"gave no answer in {timeout:g} s") from None
        except (OSError, EOFError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            raise PolicyError(f"ended its process, with status {self._process.poll()}") from None
