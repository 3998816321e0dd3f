"""A network for controllers that run elsewhere, such as in another container.

Controllers' names are looked up again and again, and the hosts keep announcing themselves, so
either side may start first. Open vSwitch does the shaping, so that the rates are in OVSDB.
"""

import signal
import socket
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event

from mininet_scenarios import Lab, LabError, three_paths
from mininet_scenarios.emulation import Emulation
from mininet_scenarios.report import Report

Address = tuple[str, int]


def serve(
    emulation: Emulation | None,
    controllers: Sequence[Address],
    ovsdb: Address | None,
    report: Report,
    *,
    prompt: bool,
) -> None:
    """Keep the network up until SIGTERM or Ctrl-C, or with `prompt`, until the user leaves it."""
    listen = None
    if ovsdb:
        if not (address := _resolve(ovsdb)):
            raise LabError(f"--ovsdb: {ovsdb[0]} has no address")
        listen = f"ptcp:{ovsdb[1]}:{address.rpartition(':')[0]}"
    # Unlike death by the signal, an exit takes the interfaces away.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with Lab(emulation.topo() if emulation else three_paths(), qos=True, ovsdb=listen) as lab:
        report.step("The network is up")
        report.columns(f"{name} {host.ip}" for name, host in lab.hosts.items())
        stop = Event()
        with ThreadPoolExecutor(1) as background:
            attending = background.submit(_attend, lab, controllers, report, stop)
            try:
                if prompt:
                    lab.prompt()
                else:
                    attending.result()
            finally:
                stop.set()


def _resolve(address: Address) -> str | None:
    """The address as Open vSwitch takes it, which is without a name. None if it has none yet."""
    try:
        found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        return None
    family, *_, (ip, *_) = min(found, key=lambda each: each[0] != socket.AF_INET)
    return f"{ip}:{address[1]}" if family == socket.AF_INET else f"[{ip}]:{address[1]}"


def _attend(lab: Lab, controllers: Sequence[Address], report: Report, stop: Event) -> None:
    """Keep the switches pointed at the controllers, and the hosts announced, until `stop`.

    A container may start after us, and may come back with another address and no memory.
    """
    known: dict[Address, str | None] = {}
    while True:
        for address in controllers:
            resolved = _resolve(address) or known.get(address)
            if address in known and resolved == known[address]:
                continue
            known[address] = resolved
            targets = [f"tcp:{each}" for each in known.values() if each]
            lab.ovs.set_controllers(lab.wiring.switches, targets)
            news = f"is at {resolved}" if resolved else "has no address yet"
            report.note(f"The controller {address[0]} {news}.")
        for host in lab.hosts.values():
            with suppress(OSError):  # its link has been taken down at the prompt
                host.announce()
        if stop.wait(max(1, len(lab.hosts) / 10)):
            return
