"""A private etcd cluster on loopback, whose members can be killed, restarted and frozen."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import requests

__all__ = ["EtcdCluster"]

# With these, etcd replaces its own leader well within a controller's lease.
QUICK_ELECTIONS = ("--heartbeat-interval=50", "--election-timeout=500", "--pre-vote=true")
_READY_SECONDS = 30


class EtcdCluster:
    """Members are numbered from 0. They run, with temporary data, inside a ``with`` block.

    With ``tls``, a folder that holds ca.pem, etcd.pem and etcd.key, clients must use TLS and show
    a certificate from that CA.
    """

    def __init__(
        self, size: int = 3, flags: Sequence[str] = QUICK_ELECTIONS, *, tls: Path | None = None
    ) -> None:
        if not shutil.which("etcd"):
            raise FileNotFoundError("etcd is not installed: run `apt-get install etcd-server`.")
        ports = _free_ports(2 * size)
        self.addresses = [f"127.0.0.1:{port}" for port in ports[:size]]
        self._peers = [f"http://127.0.0.1:{port}" for port in ports[size:]]
        self._flags = [*flags, *(_tls_flags(tls) if tls else ())]
        self._tls = tls
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._frozen: set[int] = set()

    def __enter__(self) -> Self:
        self._folder = Path(tempfile.mkdtemp(prefix="fitroute-etcd-"))
        with ExitStack() as undo:
            undo.push(self)
            self.restart(*range(len(self.addresses)))
            undo.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill(*self._processes)
        shutil.rmtree(self._folder)

    def location(self, prefix: str = "fitroute") -> str:
        """The value for a controller's ``store`` setting."""
        return f"{'etcds' if self._tls else 'etcd'}://{','.join(self.addresses)}/{prefix}"

    def kill(self, *members: int) -> None:
        for member in members:
            process = self._processes.pop(member)
            process.kill()
            process.wait()
            self._frozen.discard(member)

    def restart(self, *members: int) -> None:
        """Start members from their data, and wait until they serve, if there is a quorum."""
        self.kill(*(member for member in members if member in self._processes))
        for member in members:
            self._processes[member] = self._spawn(member)
        self._settle()

    def freeze(self, *members: int) -> None:
        for member in members:
            pid = self._processes[member].pid
            os.kill(pid, signal.SIGSTOP)
            os.waitid(os.P_PID, pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            self._frozen.add(member)

    def thaw(self, *members: int) -> None:
        """Let members run again, and wait until they serve, if there is a quorum."""
        for member in members:
            self._processes[member].send_signal(signal.SIGCONT)
            self._frozen.discard(member)
        self._settle()

    def snapshot(self) -> Path:
        """Copy every member's data as it is at one moment, for ``restore``."""
        copy, running = Path(tempfile.mkdtemp(dir=self._folder)), self._running()
        self.freeze(*running)
        for member in range(len(self.addresses)):
            shutil.copytree(self._folder / str(member), copy / str(member))
        self.thaw(*running)
        return copy

    def restore(self, snapshot: Path) -> None:
        """Start every member again from a snapshot. Revisions and leases go back with it."""
        members = range(len(self.addresses))
        self.kill(*self._processes)
        for member in members:
            shutil.rmtree(self._folder / str(member))
            shutil.copytree(snapshot / str(member), self._folder / str(member))
        self.restart(*members)

    def leader(self) -> int:
        """The member that is etcd's own leader, once every running member serves."""
        deadline = time.monotonic() + _READY_SECONDS
        while time.monotonic() < deadline:
            running = self._running()
            if all(self._ask(member, "kv/range", {"key": "AA=="}) for member in running):
                for member in running:
                    status = self._ask(member, "maintenance/status", {})
                    if status and status.get("leader") == status["header"]["member_id"]:
                        return member
            time.sleep(0.05)
        raise TimeoutError(f"etcd elected no leader within {_READY_SECONDS} s.")

    def _running(self) -> list[int]:
        return sorted(self._processes.keys() - self._frozen)

    def _settle(self) -> None:
        if 2 * len(self._running()) > len(self.addresses):
            self.leader()

    def _url(self, member: int) -> str:
        return f"{'https' if self._tls else 'http'}://{self.addresses[member]}"

    def _spawn(self, member: int) -> subprocess.Popen[bytes]:
        client, peer = self._url(member), self._peers[member]
        cluster = ",".join(f"m{number}={url}" for number, url in enumerate(self._peers))
        command = [
            "etcd",
            f"--name=m{member}",
            f"--data-dir={self._folder / str(member)}",
            f"--listen-client-urls={client}",
            f"--advertise-client-urls={client}",
            f"--listen-peer-urls={peer}",
            f"--initial-advertise-peer-urls={peer}",
            f"--initial-cluster={cluster}",
            f"--initial-cluster-token={self._folder.name}",
            *self._flags,
        ]
        # The user's ETCD_* and proxy variables are not meant for this cluster.
        environment = {"PATH": os.environ.get("PATH", os.defpath)}
        with (self._folder / f"{member}.log").open("ab") as log:
            return subprocess.Popen(command, stdout=log, stderr=log, env=environment)

    def _ask(self, member: int, path: str, body: dict[str, str]) -> Any:
        if self._processes[member].poll() is not None:
            log = (self._folder / f"{member}.log").read_text(errors="replace")
            raise RuntimeError(f"etcd member {member} exited:\n{log[-2000:]}")
        with requests.Session() as session:
            session.trust_env = False
            if self._tls:
                session.verify = str(self._tls / "ca.pem")
                session.cert = str(self._tls / "etcd.pem"), str(self._tls / "etcd.key")
            try:
                response = session.post(f"{self._url(member)}/v3/{path}", json=body, timeout=0.5)
                # A member that wants a login says so only once it has reached a quorum.
                is_served = response.ok or "user name is empty" in response.text
                return response.json() if is_served else None
            except requests.RequestException:
                return None


def _tls_flags(folder: Path) -> list[str]:
    return [
        f"--trusted-ca-file={folder / 'ca.pem'}",
        f"--cert-file={folder / 'etcd.pem'}",
        f"--key-file={folder / 'etcd.key'}",
        "--client-cert-auth",
    ]


def _free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in sockets]
