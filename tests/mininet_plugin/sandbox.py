"""Runs a command on what looks like a machine of its own, with Open vSwitch running.

    python -m tests.mininet_plugin.sandbox FOLDER COMMAND...

Stock ``mn`` raises limits of the whole machine. After an exception it also kills processes by name,
and deletes bridges, links and files in /tmp and the home folder. Here it finds only its own: the
namespaces are new, /proc/sys is read-only, /tmp is empty and FOLDER is the home.
"""

import os
import socket
import subprocess
import sys
from pathlib import Path

from mininet_scenarios import isolate, wait_until
from mininet_scenarios.lab.openvswitch import OpenVSwitch
from mininet_scenarios.lab.supervisor import libc
from mininet_scenarios.lab.wiring import Wiring

CHECKOUT = Path(__file__).parents[2]
SUDO_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
BIND, RECURSIVE, REMOUNT, READ_ONLY = 0x1000, 0x4000, 0x20, 0x1
# Of sudo, what matters here is that it clears the environment and has its own PATH.
SUDO = f'#!/bin/sh\nexec env -i PATH={SUDO_PATH} HOME="$HOME" TERM="$TERM" "$@"\n'


def hide_the_machine(*needed):
    kept = {x: os.open(x, os.O_PATH) for x in map(Path.resolve, needed) if x.is_relative_to("/tmp")}
    libc("mount", b"tmpfs", b"/tmp", b"tmpfs", 0, None)
    for folder, descriptor in kept.items():
        folder.mkdir(parents=True, exist_ok=True)
        source = f"/proc/self/fd/{descriptor}".encode()
        libc("mount", source, bytes(folder), None, BIND | RECURSIVE, None)
    libc("mount", b"/proc/sys", b"/proc/sys", None, BIND, None)
    libc("mount", None, b"/proc/sys", None, BIND | REMOUNT | READ_ONLY, None)


def things(ovs):
    processes = subprocess.check_output(["ps", "-eo", "comm="], text=True).split()
    interfaces = {name for _, name in socket.if_nameindex()} - {"ovs-netdev"}
    return {
        *processes,
        *interfaces,
        *ovs.vsctl("list-br").split(),
        *map(str, Path("/tmp").iterdir()),
    }


def main(folder, command):
    isolate()
    hide_the_machine(folder, CHECKOUT, Path(sys.prefix))
    (tools := Path("/run/tools")).mkdir()
    (tools / "sudo").write_text(SUDO)
    (tools / "sudo").chmod(0o755)
    ovs = OpenVSwitch(Wiring(), qos=False)
    ovs.start(None)
    wait_until(lambda: "netdev" in ovs.vsctl("list", "Open_vSwitch"), "Open vSwitch")
    before = things(ovs)
    env = {"PATH": f"{tools}:{SUDO_PATH}", "HOME": str(folder), "TERM": "dumb", "LANG": "C.UTF-8"}
    status = subprocess.run(command, cwd=folder, env=env).returncode
    print(f"status: {status}; left behind: {sorted(things(ovs) - before)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
