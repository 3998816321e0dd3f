"""A Mininet topology from any network file that fitroute reads."""

from __future__ import annotations

import json
import re
import socket
import subprocess
import unicodedata
from collections import Counter, defaultdict
from itertools import zip_longest
from typing import Any, Iterator

from mininet.link import Link, TCIntf
from mininet.log import warn
from mininet.topo import Topo

from fitroute_mininet import installation

WIDEST = 10**9
"""Bit/s. Mininet leaves a faster link unshaped."""
NARROWEST = 32_000
"""On less, discovery's own frames would take much of the link."""
_OPPOSITES = {"directed": "--undirected", "header": "--no-header"}
LONGEST_NAME = 15  # of an interface, which a switch has too


class SilentIntf(TCIntf):  # type: ignore[misc]
    """The far end of a one-way link, which receives and sends nothing."""

    def config(self, **params: Any) -> Any:
        result = super().config(**params)
        # A one-instruction BPF program, "drop", on Mininet's shaper: some kernels lack netem.
        drop = ["bpf", "bytecode", "1,6 0 0 2", "direct-action"]
        _, error, status = self.node.pexec(
            ["tc", "filter", "add", "dev", self.name, "parent", "5:", "prio", "1", *drop]
        )
        if status:
            warn(f"*** The one-way link to {self.name} carries both ways: {error}\n")
        return result


class FileTopo(Topo):  # type: ignore[misc]
    """Each node is a switch with one host, unless the file has hosts: nodes like h1, with one link.

    Rates are divided by ``scale``: by default, the least power of ten that lets Mininet shape them.
    Other keywords are options of ``fitroute topology``, such as ``default_capacity="10M"``.
    """

    def build(
        self, path: object = "", scale: float | None = None, delays: object = True, **options: Any
    ) -> None:
        found = _read(str(path), options)
        cables = list(_cables(found["links"]))
        self._scale = _scale(scale, [link["capacity_bps"] for link in found["links"]])
        self._has_delays = is_yes(delays)
        degrees = Counter(link[end] for link, _ in cables for end in ("src", "dst"))
        nodes = found["nodes"]
        hosts = {x["node"]: x["shown"] for x in nodes if _is_host(x["shown"], degrees[x["node"]])}
        self._numbers: dict[str, int] = {}
        names = {node: self.addHost(name) for node, name in hosts.items()}
        for each, name in _switches([x for x in nodes if x["node"] not in hosts]):
            names[each["node"]] = self.addSwitch(
                name, dpid=f"{each['dpid']:x}", position=each["position"]
            )
            self._numbers[name] = each["number"]
            if not hosts:
                self._join(self.addHost(f"h{each['number']}"), name)
        self.file_nodes = [
            {**x, "endpoint": hosts.get(x["node"], f"{x['dpid']:016x}")} for x in nodes
        ]
        """For the ``fitroute`` command, which then takes the file's names."""
        for there, back in cables:
            ends = (names[there[end]] for end in ("src", "dst"))
            shapers = {"params1": self._shaper(there), "params2": self._shaper(back or there)}
            is_one_way = back is None and not hosts.keys() & {there["src"], there["dst"]}
            far = SilentIntf if is_one_way else TCIntf
            self._join(*ends, cls=Link, cls1=TCIntf, cls2=far, **shapers)

    def _join(self, *ends: str, **options: Any) -> None:
        for side, name in enumerate(ends, 1):
            if len(f"{name}-eth000") > LONGEST_NAME:
                port = len(self.ports.get(name, ())) + 1
                options[f"intfName{side}"] = f"s{self._numbers[name]}-eth{port}"
        self.addLink(*ends, **options)

    def _shaper(self, link: Any) -> dict[str, Any]:
        shaper = {"bw": max(link["capacity_bps"] / self._scale, NARROWEST) / 10**6}
        if self._has_delays and link["latency_ms"]:
            shaper["delay"] = f"{link['latency_ms']:f}ms"
        return {**shaper, **{key: link[key] for key in ("cost", "risks") if key in link}}


def is_yes(option: object) -> bool:
    """``mn`` passes its options on as text."""
    return str(option).lower() not in ("0", "false", "no", "off")


def _read(path: str, options: dict[str, Any]) -> Any:
    if not path:
        raise SystemExit("Name the file: --topo file,PATH")
    arguments = ["mininet-network", f"--network={path}"]
    for name, value in options.items():
        option, word = f"--{name.replace('_', '-')}", str(value).lower()
        if word in ("false", "no") and name in _OPPOSITES:
            arguments.append(_OPPOSITES[name])
        elif word not in ("false", "no"):
            arguments.append(option if word in ("true", "yes") else f"{option}={value}")
    process = installation.current.start(arguments, stdout=subprocess.PIPE)
    answer, _ = process.communicate()
    if process.returncode:  # It has said why.
        raise SystemExit("For --topo, write an option like this: file,PATH,default_capacity=10M")
    return json.loads(answer)


def _cables(links: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Each link, with one that goes back or with None."""
    between: defaultdict[tuple[str, str], list[Any]] = defaultdict(list)
    for link in links:
        between[link["src"], link["dst"]].append(link)
    for src, dst in list(between):
        ways = [between.pop(ends, []) for ends in ((src, dst), (dst, src))]
        widest_first = [sorted(way, key=lambda link: -link["capacity_bps"]) for way in ways]
        yield from zip_longest(*sorted(widest_first, key=len, reverse=True))


def _scale(given: object, capacities: list[int]) -> float:
    least = 1
    while max(capacities, default=0) > WIDEST * least:
        least *= 10
    scale = least if given is None else given
    if not isinstance(scale, (int, float)) or not max(capacities, default=1) <= WIDEST * scale:
        raise SystemExit(f"Mininet shapes up to 1 Gbit/s, so give a scale like {least} or more.")
    if scale != 1:
        warn(f"*** The file's rates are divided by {scale:g}\n")
    if raised := sum(capacity / scale < NARROWEST for capacity in capacities):
        warn(f"*** Links below {NARROWEST // 1000} kbit/s are raised to that ({raised})\n")
    return scale


def _is_host(name: str, links: int) -> bool:
    return links == 1 and re.fullmatch("h(0|[1-9][0-9]{0,5})", name) is not None


def _switches(nodes: list[Any]) -> Iterator[tuple[Any, str]]:
    """Each node with its switch's name. That keeps as much of the node's own as is safe: Mininet
    puts a name into shell commands, and deletes whatever bridge has it."""
    taken = {"lo", *(name for _, name in socket.if_nameindex())}
    in_file = {text.lower() for each in nodes for text in (each["node"], each["name"])}
    for each in nodes:
        label = each["shown"]
        letters = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
        name = re.sub(r"\W+", "_", letters).strip("_")[:LONGEST_NAME]
        is_taken = name in taken or (name != label and name.lower() in in_file)
        if is_taken or not name[:1].isalpha() or re.fullmatch(r"[shc]\d+", name):
            name = f"s{each['number']}"
        if name not in (label, f"s{label}"):
            warn(f"*** The file's {label!r} is {name}\n")
        taken.add(name)
        yield each, name
