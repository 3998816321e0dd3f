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
LONGEST_NAME = 15  # of an interface, which a switch has too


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
        self._has_delays = str(delays).lower() not in ("0", "false", "no")
        labels = {each["dpid"]: each["name"] for each in found["switches"]}
        degrees = Counter(link[end]["dpid"] for link, _ in cables for end in ("src", "dst"))
        hosts = {x: name for x, name in labels.items() if _is_like(name, "h") and degrees[x] == 1}
        self._numbers: dict[str, int] = {}
        names = {dpid: self.addHost(name) for dpid, name in hosts.items()}
        for dpid, number, name in _switches({x: labels[x] for x in labels if x not in hosts}):
            names[dpid] = self.addSwitch(name, dpid=f"{number:x}")
            self._numbers[name] = number
            if not hosts:
                self._join(self.addHost(f"h{number}"), name)
        for there, back in cables:
            ends = (names[there[end]["dpid"]] for end in ("src", "dst"))
            shapers = {"params1": self._shaper(there), "params2": self._shaper(back or there)}
            self._join(*ends, cls=Link, cls1=TCIntf, cls2=TCIntf, **shapers)
        if one_way := sum(back is None for _, back in cables):
            warn(f"*** A cable carries both ways, and so do the file's one-way links ({one_way})\n")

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
        return shaper


def _read(path: str, options: dict[str, Any]) -> Any:
    if not path:
        raise SystemExit("Name the file: --topo file,PATH")
    arguments = ["topology", "--json", f"--network={path}"]
    for name, value in options.items():
        option, word = f"--{name.replace('_', '-')}", str(value).lower()
        if word not in ("false", "no"):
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
        between[link["src"]["dpid"], link["dst"]["dpid"]].append(link)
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


def _is_like(name: str, letter: str) -> bool:
    return re.fullmatch(f"[{letter}][1-9][0-9]{{0,5}}", name) is not None


def _switches(labels: dict[str, str]) -> Iterator[tuple[str, int, str]]:
    """Each switch's key, number and name. It keeps as much of its label as is safe: Mininet puts a
    name into shell commands, and deletes whatever bridge has it."""
    if all(_is_like(label, "s") for label in labels.values()) and len({*labels.values()}) == len(
        labels
    ):
        yield from ((key, int(label[1:]), label) for key, label in labels.items())
        return
    taken = {"lo", *(name for _, name in socket.if_nameindex())}
    for number, (key, label) in enumerate(labels.items(), 1):
        letters = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
        name = re.sub(r"\W+", "_", letters).strip("_")[:LONGEST_NAME]
        if name in taken or not name[:1].isalpha() or re.fullmatch(r"[shc]\d+", name):
            name = f"s{number}"
        if name != label:
            warn(f"*** The file's {label!r} is {name}\n")
        taken.add(name)
        yield key, number, name
