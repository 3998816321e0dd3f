"""iperf3 between two hosts, with its results as values."""

import json
import subprocess
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any

from mininet_scenarios.lab.commands import LabError, end, wait_until
from mininet_scenarios.lab.controller import listens
from mininet_scenarios.lab.host import Host

_FRAME = 1514
_UDP_HEADERS, _TCP_HEADERS, _IPV6_EXTRA = 42, 66, 20


@dataclass(frozen=True)
class Throughput:
    """What the receiver got."""

    bps: float
    """In Ethernet frames, as meters, shapers and the controller count."""
    payload_bps: float
    loss: float
    """The share of datagrams lost, from 0 to 1. Always 0 for TCP."""


class Iperf:
    """A run in the background. Its `rate` is in Ethernet frames too."""

    def __init__(
        self,
        src: Host,
        dst: Host,
        rate: int | None,
        *,
        seconds: int,
        tcp: bool,
        port: int,
        src_port: int | None,
        omit: int,
        ipv6: bool,
    ) -> None:
        if not (tcp or rate) or seconds < 1:
            raise ValueError("iperf needs a second or more, and a rate unless it is TCP")
        self._tcp = tcp
        self._limit = seconds + omit + 15
        self._what = f"iperf3 from {src.name} to {dst.name}"
        payload = _FRAME - (_TCP_HEADERS if tcp else _UDP_HEADERS) - ipv6 * _IPV6_EXTRA
        self._payload_share = payload / _FRAME
        options: list[object] = ["--time", seconds, "--omit", omit, "--connect-timeout", 5000]
        if rate:
            options += ["--bitrate", round(rate * self._payload_share)]
        if src_port:
            options += ["--cport", src_port]
        if not tcp:
            options += ["--udp", "--length", payload, "--window", _largest_buffer()]

        if listens(dst.pid, port):
            raise LabError(f"port {port} of {dst.name} is in use")
        with ExitStack() as stack:
            self._server = _spawn(stack, dst, "--server", "--one-off", "--port", port)
            wait_until(lambda: listens(dst.pid, port), f"iperf3 on {dst.name}", interval=0.005)
            address = dst.ip6 if ipv6 else dst.ip
            self._client = _spawn(stack, src, "--client", address, "--port", port, *options)
            self._stack = stack.pop_all()
        self._result: Throughput | None = None

    def result(self) -> Throughput:
        """Wait for the run to end."""
        if self._result is None:
            with self._stack:
                self._report(*self._client)
                summary = self._report(*self._server)["end"]
            # Before iperf 3.11, a UDP receiver reports under "sum" alone.
            received = summary.get("sum_received") or summary["sum"]
            payload_bps = received["bits_per_second"]
            loss = 0 if self._tcp else received["lost_percent"] / 100
            self._result = Throughput(payload_bps / self._payload_share, payload_bps, loss)
        return self._result

    def cancel(self) -> None:
        """End the run now, without a result."""
        self._stack.close()

    def _report(self, process: subprocess.Popen[bytes], output: IO[bytes]) -> Any:
        try:
            process.wait(self._limit)
        except subprocess.TimeoutExpired:
            raise LabError(f"{self._what} did not end within {self._limit} s") from None
        output.seek(0)
        text = output.read().decode()
        report = json.JSONDecoder().raw_decode(text, text.index("{"))[0] if "{" in text else None
        if not report or "error" in report:
            raise LabError(f"{self._what} failed: {report['error'] if report else text}")
        return report


def _spawn(
    stack: ExitStack, host: Host, *options: object
) -> tuple[subprocess.Popen[bytes], IO[bytes]]:
    output = stack.enter_context(TemporaryFile())  # noqa: SIM115
    command = host.command("iperf3", "--json", "--interval", 0, *options)
    process = subprocess.Popen(command, stdout=output, stderr=output)
    stack.callback(end, process)
    return process, output


def _largest_buffer() -> int:
    """A socket buffer that rides out a busy CPU. iperf3 refuses one over the kernel's limit."""
    limits = [Path(f"/proc/sys/net/core/{kind}mem_max") for kind in "rw"]
    sizes = [int(limit.read_text()) if limit.exists() else 212_992 for limit in limits]
    return min(2 << 20, *sizes)
