"""Port counters, and the path that they prove."""

import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

from mininet_scenarios.lab.commands import LabError, run
from mininet_scenarios.lab.openvswitch import OpenVSwitch
from mininet_scenarios.lab.wiring import Link, Port, Wiring

_PORT_STATISTICS = re.compile(r"port +(\d+): rx.*?tx pkts=\d+, bytes=(\d+)", re.DOTALL)


class Traffic:
    """The bytes that cross each link during a ``with`` block, to be read in it or after it."""

    def __init__(self, wiring: Wiring, ovs: OpenVSwitch) -> None:
        self._wiring = wiring
        self._ovs = ovs
        self._before = self._read()
        self._after: Counter[Link] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._after = self._read()

    def links(self) -> Counter[Link]:
        """Bytes by directed link."""
        return (self._read() if self._after is None else self._after) - self._before

    def carried(self, src: str, dst: str, index: int = 0) -> int:
        """Bytes from one node to its neighbour. `index` picks among parallel links."""
        return self.links()[self._wiring.between(src, dst, index)]

    def path(self, src: str, dst: str) -> list[str]:
        """The switches that the traffic from one host to another went through.

        A link counts if it carried over half as much as `dst` received. Unless those links
        leave exactly one way from `src` to `dst`, the counters prove nothing and this raises.
        """
        carried = self.links()
        delivered = carried[self._wiring.leaving(dst)[0].reverse]
        busy = [link for link, count in carried.items() if count > delivered / 2]

        def ways(visited: list[str]) -> list[list[str]]:
            if visited[-1] == dst:
                return [visited[1:-1]]
            onward = [link.dst.node for link in busy if link.src.node == visited[-1]]
            return [way for node in onward if node not in visited for way in ways([*visited, node])]

        found = ways([src])
        if len(found) != 1:
            seen = {f"{link.src.name}>{link.dst.node}": n for link, n in carried.most_common(20)}
            raise LabError(f"the counters show {len(found)} paths from {src} to {dst}: {seen}")
        return found[0]

    def _read(self) -> Counter[Link]:
        links = self._wiring.links
        rows = [row.split(":") for row in Path("/proc/net/dev").read_text().splitlines()[2:]]
        interfaces = {name.strip(): figures.split() for name, figures in rows}
        counts: Counter[Link] = Counter()
        for link in links.values():
            if link.src.name in interfaces:
                counts[link] = int(interfaces[link.src.name][8])
            elif link.dst.name in interfaces:  # from a host: what its switch received
                counts[link] = int(interfaces[link.dst.name][0])
        if patched := {link.src.node for link in links.values() if link.patch}:
            # Patch ports are credited by the revalidators, and one round may be under way.
            for _ in range(2):
                run("ovs-appctl", "revalidator/wait")
        with ThreadPoolExecutor(32) as pool:  # one turn of ovs-vswitchd's loop answers many
            dumps = list(pool.map(lambda name: self._ovs.ofctl("dump-ports", name), patched))
        for switch, dump in zip(patched, dumps, strict=True):
            for number, sent in _PORT_STATISTICS.findall(dump):
                if (found := links.get(Port(switch, int(number)))) and found.patch:
                    counts[found] = int(sent)
        return counts
