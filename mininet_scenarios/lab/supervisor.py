"""The script that makes the namespaces and is their init process.

    supervisor.py private|shared LISTENING_FDS PROGRAM...

Three processes result: this one, outside; its child, PID 1 inside; and the program. The kernel
kills PID 1 when this one dies, and everything inside when PID 1 does. The unshare command would
leave the program as PID 1, where it ignores SIGTERM and collects no orphans.
"""

import contextlib
import ctypes
import os
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path

RUN = Path("/run/fitroute-lab")
"""Scratch space that exists only inside, and vanishes with the namespaces."""
MARKER = RUN / "pid"
OVS_RUN = Path("/run/openvswitch")

NEW_MOUNT, NEW_PID, NEW_NET = 0x20000, 0x20000000, 0x40000000
_PRIVATE_RECURSIVE = 0x44000
_SET_PARENT_DEATH_SIGNAL = 1
_SENT_BY_KERNEL = 0x80
_SIGNALS = {signal.SIGCHLD, signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM}
_LIBC = ctypes.CDLL(None, use_errno=True)


def libc(function: str, *arguments: object) -> int:
    """Call the C library, for what :mod:`os` lacks in Python 3.11."""
    result: int = getattr(_LIBC, function)(*arguments)
    if result < 0:
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")
    return result


def _supervise(network: bool, listeners: list[socket.socket], program: list[str]) -> int:
    signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
    libc("unshare", NEW_PID)
    if init := os.fork():
        return _wait(init)

    libc("prctl", _SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    libc("unshare", NEW_MOUNT | (NEW_NET if network else 0))
    libc("mount", None, b"/", None, _PRIVATE_RECURSIVE, None)
    libc("mount", b"proc", b"/proc", b"proc", 0, None)
    # An empty /run also hides the sockets of the machine's own Open vSwitch.
    libc("mount", b"tmpfs", b"/run", b"tmpfs", 0, b"mode=755")
    RUN.mkdir()
    if network:
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    child = os.fork()
    if not child:
        _become(program)
    for listener in listeners:
        threading.Thread(target=_relay, args=[listener], daemon=True).start()
    return _wait(child)


def _become(program: list[str]) -> None:
    MARKER.write_text(str(os.getpid()))
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
    os.execve(program[0], program, os.environ | {"OVS_RUNDIR": str(OVS_RUN)})


def _wait(child: int) -> int:
    """Pass signals on and collect orphans until `child` ends. Return its status as a shell does."""
    while True:
        received = signal.sigwaitinfo(_SIGNALS)
        if received.si_signo == signal.SIGCHLD:
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == child:
                    status = os.waitstatus_to_exitcode(ended[1])
                    return status if status >= 0 else 128 - status
        # Ctrl-C has reached the program already, through the terminal.
        elif received.si_code != _SENT_BY_KERNEL or received.si_signo == signal.SIGHUP:
            os.kill(child, received.si_signo)


def _relay(listener: socket.socket) -> None:
    """Join each connection to a socket made outside to the same address inside."""
    while True:
        outer, _ = listener.accept()
        threading.Thread(target=_join, args=[outer], daemon=True).start()


def _join(outer: socket.socket) -> None:
    address = outer.getsockname()
    with outer, contextlib.suppress(OSError), socket.create_connection(address) as inner:
        answers = threading.Thread(target=_copy, args=[inner, outer], daemon=True)
        answers.start()
        _copy(outer, inner)
        answers.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(65536):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_WR)


if __name__ == "__main__":
    mode, descriptors, *command = sys.argv[1:]
    inherited = [socket.socket(fileno=int(fd)) for fd in descriptors.split(",") if fd]
    for each in inherited:
        each.set_inheritable(False)
    try:
        sys.exit(_supervise(mode == "private", inherited, command))
    except OSError as error:
        sys.exit(f"cannot isolate the lab: {error}")
