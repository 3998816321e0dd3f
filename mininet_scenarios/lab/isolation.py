"""Moving the running program into namespaces of its own."""

import os
import shutil
import socket
import sys
from collections.abc import Iterable
from pathlib import Path

from mininet_scenarios.lab import supervisor
from mininet_scenarios.lab.commands import LabError

_TOOLS = {
    "ovs-vswitchd": "openvswitch-switch",
    "mnexec": "mininet",
    "ifconfig": "net-tools",
    "tc": "iproute2",
    "ethtool": "ethtool",
    "iperf3": "iperf3",
    "ping": "iputils-ping",
    "nsenter": "util-linux",
}
_NET_ADMIN, _SYS_ADMIN = 1 << 12, 1 << 21


def isolate(publish: Iterable[int] = (), *, network: bool = True) -> None:
    """Start this program again in new network, mount and PID namespaces; there, just return.

    Call it first: whatever came before runs twice. It goes through sudo unless run by root.
    When the program ends, however it ends, the kernel removes all that it started.

    TCP ports in `publish` stay reachable on the machine's own 127.0.0.1. ``network=False`` keeps
    the present network namespace: for a container, which has a private one already.
    """
    if is_isolated() and supervisor.MARKER.read_text() == str(os.getpid()):
        return
    if sys.argv[0] in ("", "-"):
        raise LabError("isolate() starts the program again, so it must be a file or a module")
    program = [sys.executable, *sys.orig_argv[1:]]
    sys.stdout.flush()
    sys.stderr.flush()
    if os.geteuid() != 0:
        _become_root(program)
    if reason := missing_privilege():
        raise LabError(reason)
    listeners = [_listen(port) for port in publish] if network else []
    descriptors = ",".join(str(listener.fileno()) for listener in listeners)
    mode = "private" if network else "shared"
    os.execve(
        sys.executable,
        [sys.executable, "-IS", supervisor.__file__, mode, descriptors, *program],
        os.environ | {"PATH": _search_path()},
    )


def is_isolated() -> bool:
    """Whether this process, or one that started it, went through :func:`isolate`."""
    return supervisor.MARKER.exists()


def missing_privilege() -> str | None:
    """Why this process cannot make namespaces, or None if it can."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "the lab needs root on Linux"
    held = int(Path("/proc/self/status").read_text().split("CapEff:")[1].split()[0], 16)
    if not (held & _NET_ADMIN and held & _SYS_ADMIN):
        return "the lab needs CAP_NET_ADMIN and CAP_SYS_ADMIN: run its container privileged"
    return None


def missing_tools() -> str | None:
    """What to install before a lab can run, or None if it is all there."""
    path = _search_path()
    packages = [package for tool, package in _TOOLS.items() if not shutil.which(tool, path=path)]
    return f"the lab needs these system packages: {' '.join(packages)}" if packages else None


def _search_path() -> str:
    """PATH with this Python's own scripts first, and with the administrator's tools."""
    given = os.environ.get("PATH", os.defpath).split(os.pathsep)
    folders = [str(Path(sys.executable).parent), *given, "/usr/sbin", "/sbin"]
    return os.pathsep.join(dict.fromkeys(folders))


def _become_root(program: list[str]) -> None:
    if not shutil.which("sudo"):
        raise LabError("the lab needs root, and sudo is not installed: run this as root")
    # Settings go by name, since a token on the command line would show in `ps`.
    settings = [name for name in os.environ if name.startswith("OS_FITROUTE__")]
    keep = [f"--preserve-env={','.join(settings)}"] if settings else []
    paths = [f"{name}={os.environ[name]}" for name in ("PATH", "PYTHONPATH") if name in os.environ]
    os.execvp("sudo", ["sudo", *keep, "env", *paths, "PYTHONDONTWRITEBYTECODE=1", *program])


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise LabError(f"cannot publish 127.0.0.1:{port}: {error.strerror}") from None
    listener.set_inheritable(True)
    return listener
