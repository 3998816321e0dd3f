"""A controller process that can be started, killed, frozen and asked."""

import os
import signal
import socket
import subprocess
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import requests

from mininet_scenarios.lab.commands import LabError, end, wait_until
from mininet_scenarios.lab.rest import Client

RYU = ("ryu-manager", "controller.app")


class Controller(Client):
    """One controller, and a client of its API. `settings` may be changed before a restart."""

    def __init__(
        self,
        folder: Path,
        command: Sequence[str],
        settings: Mapping[str, object],
        rest_port: int,
        openflow_port: int,
        aliases: Mapping[str, str],
        env: Mapping[str, str],
        ready: str | None,
    ) -> None:
        token = str(settings.get("token") or "")
        super().__init__(f"http://127.0.0.1:{rest_port}", token, aliases)
        self.folder = folder
        self.settings = {"store": folder / "fitroute.db", **settings}
        self.rest_port = rest_port
        self.openflow_port = openflow_port
        self._command = command
        self._env = env
        self._ready = ready
        self._process: subprocess.Popen[bytes] | None = None
        self._log = folder / "controller.log"
        self._log.touch()

    @property
    def target(self) -> str:
        """The controller's address as Open vSwitch writes it."""
        return f"tcp:127.0.0.1:{self.openflow_port}"

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    @property
    def pid(self) -> int:
        if self._process is None or not self.running:
            raise LabError(f"the controller is not running. Its log ends:\n{self.log_tail()}")
        return self._process.pid

    def log(self) -> str:
        """All that the controller has printed, across restarts."""
        return self._log.read_text(errors="replace")

    def log_tail(self) -> str:
        return "\n".join(self.log().splitlines()[-60:])

    def start(self, timeout: float = 90) -> None:
        """Start the process, on the store that it had before, and wait until it answers."""
        if self.running:
            raise LabError("the controller is running already")
        config = self.folder / "fitroute.conf"
        lines = [f"{name} = {value}".replace("$", "$$") for name, value in self.settings.items()]
        config.write_text("\n".join(["[fitroute]", *lines, ""]))
        # The environment outranks the file, and may name a store that the user cares about.
        given = {f"OS_FITROUTE__{name.upper()}" for name in self.settings}
        inherited = {name: value for name, value in os.environ.items() if name not in given}
        command = [
            *self._command,
            *("--config-file", str(config)),
            *("--wsapi-port", str(self.rest_port)),
            *("--ofp-tcp-listen-port", str(self.openflow_port)),
        ]
        self._process = self._spawn(command, {**inherited, "PYTHONUNBUFFERED": "1", **self._env})
        wait_until(self._answers, "the controller to answer", timeout, interval=0.05)

    def _spawn(self, command: list[str], env: dict[str, str]) -> subprocess.Popen[bytes]:
        with self._log.open("ab") as log:
            return subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=env,
                start_new_session=True,  # Ctrl-C at the Mininet prompt is not meant for it
            )

    def _answers(self) -> bool:
        if not listens(self.pid, self.openflow_port):
            return False
        try:
            return not self._ready or self.call("GET", self._ready, timeout=5).status == 200
        except requests.RequestException:
            return False

    def kill(self) -> None:
        """kill -9, if it is running."""
        if self._process:
            end(self._process)
        self._session.close()

    def stop(self, timeout: float = 10) -> int:
        """Ask it to end with SIGTERM, and return its exit status."""
        os.kill(self.pid, signal.SIGTERM)
        assert self._process
        return self._process.wait(timeout)

    def restart(self) -> None:
        self.kill()
        self.start()

    def freeze(self) -> None:
        os.kill(self.pid, signal.SIGSTOP)

    def thaw(self) -> None:
        os.kill(self.pid, signal.SIGCONT)


def listens(pid: int, port: int) -> bool:
    """Whether a TCP port is open in the network of a process, found without connecting to it."""
    try:
        tables = [table.read_text() for table in Path(f"/proc/{pid}/net").glob("tcp*")]
    except OSError:  # the process has ended
        return False
    rows = (row.split() for table in tables for row in table.splitlines())
    return any(row[1].endswith(f":{port:04X}") and row[3] == "0A" for row in rows)


def free_port(first: int, taken: Collection[int]) -> int:
    """The first port from `first` on that is neither taken nor in use."""
    return next(port for port in range(first, 65536) if port not in taken and _can_listen_on(port))


def _can_listen_on(port: int) -> bool:
    try:
        socket.create_server(("", port)).close()
    except OSError:
        return False
    return True
