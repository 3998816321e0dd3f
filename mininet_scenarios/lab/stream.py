"""A numbered UDP stream that tells exactly which packets a fault cost."""

import json
import socket
import subprocess
import sys
from dataclasses import dataclass
from typing import Any, Self

from mininet_scenarios.lab import stream_process
from mininet_scenarios.lab.commands import LabError, end, wait_until
from mininet_scenarios.lab.host import Host
from mininet_scenarios.lab.openvswitch import SO_RCVBUFFORCE
from topology.rates import parse_rate


@dataclass(frozen=True)
class Delivery:
    sent: int
    lost: int
    duplicated: int
    longest_gap: float
    """Seconds' worth of the longest run of lost packets, by the times they were sent."""
    bps: float
    """The mean rate received, in Ethernet frames."""
    delay: float | None
    """The mean one-way delay of the packets that arrived, in seconds. Hosts share one clock."""
    max_delay: float | None


class Stream:
    """Packets from one host to another, until :meth:`stop` or for `seconds` at most."""

    def __init__(
        self,
        src: Host,
        dst: Host,
        rate: str | float | None,
        *,
        pps: float,
        size: int | None,
        port: int,
        src_port: int,
        seconds: float,
        ipv6: bool,
        wait: bool,
    ) -> None:
        self._headers = 62 if ipv6 else 42
        self._what = f"the stream from {src.name} to {dst.name}"
        self._result: Delivery | None = None
        pace = self._pace(rate, pps, size)
        family, address = (socket.AF_INET6, dst.ip6) if ipv6 else (socket.AF_INET, dst.ip)
        with src.open_socket(family) as sender, dst.open_socket(family) as receiver:
            sender.bind(("", src_port))
            receiver.bind(("", port))
            receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
            sockets = [sender.fileno(), receiver.fileno()]
            self.port: int = receiver.getsockname()[1]
            plan = [*sockets, address, self.port, self._headers, seconds]
            # A process of its own, so that nothing the caller does disturbs the pace.
            self._process = subprocess.Popen(
                [sys.executable, "-IS", stream_process.__file__, json.dumps(plan)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                pass_fds=sockets,
            )
        try:
            if wait:
                wait_until(lambda: self._ask("probe"), f"{self._what} to get through")
            self._ask("pace", *pace)
        except BaseException:
            self.cancel()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:
            self.cancel()
        else:
            self.stop()

    def set_rate(
        self, rate: str | float | None = None, *, pps: float = 1000, size: int | None = None
    ) -> None:
        """Go on at another rate. The arguments are those of ``Lab.stream``."""
        self._ask("pace", *self._pace(rate, pps, size))

    def received(self) -> int:
        """How many packets have arrived so far."""
        return int(self._ask("received"))

    def progress(self) -> tuple[float, int]:
        """The time, by :func:`time.monotonic`, and the bits that had arrived by then."""
        when, bits = self._ask("progress")
        return when, bits

    def wait_for(self, packets: int = 100, timeout: float = 10) -> None:
        """Wait until this many more packets have arrived."""
        goal = self.received() + packets
        wait_until(lambda: self.received() >= goal, f"{packets} packets of {self._what}", timeout)

    def stop(self) -> Delivery:
        """Stop sending, let the last packets arrive, and count. Later calls return the same."""
        if self._result is None:
            self._result = Delivery(**self._ask("stop"))
            self.cancel()
        return self._result

    def cancel(self) -> None:
        """End the stream now, without a result."""
        end(self._process)

    def _pace(self, rate: str | float | None, pps: float, size: int | None) -> tuple[float, int]:
        size = size or (100 if rate is None else 1514)
        pps = pps if rate is None else parse_rate(rate) / 8 / size
        if not self._headers + stream_process.NUMBER.size <= size <= 1514:
            raise ValueError(f"a frame of {size} bytes is too small for its headers, or over 1514")
        if not 0 < pps <= 50_000:
            raise ValueError(f"a stream sends up to 50,000 packets a second, not {pps:g}")
        return pps, size

    def _ask(self, *request: object) -> Any:
        if self._process.poll() is not None:
            raise LabError(f"{self._what} has ended")
        assert self._process.stdout
        print(json.dumps(request), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())
