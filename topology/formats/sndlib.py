"""What SNDlib's two formats, native and XML, have in common: the meaning of their entries."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from topology.formats.demand import Demand, demand_of
from topology.formats.draft import Draft, Link
from topology.formats.fields import Value
from topology.formats.source import Source


@dataclass
class Instance:
    """A file's entries as text, each after its line."""

    source: Source
    unit: tuple[int, str] | None = None
    nodes: list[tuple[int, str]] = field(default_factory=list)
    links: list[tuple[int, str, str, str]] = field(default_factory=list)
    """Source, target and installed capacity."""
    demands: list[tuple[int, str, str, str, str]] = field(default_factory=list)
    """Source, target, value and longest path."""


def read_network(instance: Instance) -> Draft:
    """Read installed capacity only: the modules that a link could buy are not there yet."""
    draft = Draft(instance.source)
    for line, node in instance.nodes:
        draft.add_node(line, node)
    for line, src, dst, installed in instance.links:
        capacity = None
        if not Value(instance.source, line, "capacity", installed).is_zero():
            capacity = Value(instance.source, line, "capacity", installed, _unit(instance)).rate()
        draft.links.append(Link(line, src, dst, capacity))
    draft.join_directions()
    return draft


def read_demands(instance: Instance) -> Iterator[Demand | None]:
    for line, src, dst, amount, longest in instance.demands:
        options = {}
        if longest.upper() not in ("", "UNLIMITED"):
            limit = Value(instance.source, line, "max_path_length", longest)
            options["max_hops"] = limit.integer(1, 10**9)
        rate = Value(instance.source, line, "demand", amount, _unit(instance))
        yield demand_of(src, dst, rate, options)


def _unit(instance: Instance) -> str:
    if instance.unit is None:
        instance.source.note(None, "the file states no unit, so its figures are read as Mbit/s")
        return "Mbit/s"
    line, text = instance.unit
    if found := re.fullmatch("([KMGT]?)BITS?PERSEC", text.upper()):
        return f"{found[1]}bit/s"
    raise instance.source.error(line, f"unit {text[:40]!r} is not a bit rate such as MBITPERSEC")
