"""Mininet's ``iperf`` test. Its own waits for ever for a line that iperf 2.1 no longer prints."""

from __future__ import annotations

import subprocess
from typing import Any

from mininet.log import output


def mend(net: Any) -> None:
    original = net.iperf

    def iperf(
        hosts: Any = None,
        l4Type: str = "TCP",  # noqa: N803 (the names are Mininet's)
        udpBw: str = "10M",  # noqa: N803
        fmt: str | None = None,
        seconds: float = 5,
        port: int = 5001,
    ) -> Any:
        if l4Type != "TCP":
            return original(hosts, l4Type, udpBw, fmt, seconds, port)
        client, server = hosts or (net.hosts[0], net.hosts[-1])
        output(f"*** Iperf: testing TCP bandwidth between {client} and {server}\n")
        command = ["iperf", "-p", str(port), *(["-f", fmt] if fmt else [])]
        options = {"stderr": subprocess.STDOUT, "text": True}
        with server.popen([*command, "-s"], **options) as listener:
            try:
                received = _up_to(listener, "listening")
                sent = "".join(client.pexec([*command, "-t", str(seconds), "-c", server.IP()])[:2])
                if "/sec" in sent:
                    received += _up_to(listener, "/sec")
            finally:
                listener.kill()
        result = [net._parseIperf(received), net._parseIperf(sent)]
        output(f"*** Results: {result}\n")
        return result

    net.iperf = iperf


def _up_to(process: Any, word: str) -> str:
    said = ""
    while word not in said and (line := process.stdout.readline()):
        said += line
    return said
