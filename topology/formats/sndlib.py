"""What SNDlib's formats, native, XML and JSON, have in common: the meaning of their entries."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from topology.formats.demand import Demand, demand_of
from topology.formats.draft import Draft
from topology.formats.link import Link
from topology.formats.source import Source
from topology.formats.values import Value, usual_unit
from topology.network import Point


@dataclass
class Instance:
    """A file's entries as text, each after its line."""

    source: Source
    unit: tuple[int, str] | None = None
    nodes: list[tuple[int, str, Point | None]] = field(default_factory=list)
    links: list[tuple[int, str, str, str]] = field(default_factory=list)
    """Source, target and installed capacity."""
    demands: list[tuple[int, str, str, str, str]] = field(default_factory=list)
    """Source, target, value and longest path."""


def read_network(instance: Instance) -> Draft:
    """Read installed capacity only: the modules that a link could buy are not there yet."""
    draft = Draft(instance.source)
    if instance.demands:
        instance.source.assume("the file has demands too, which --demands reads")
    for line, node, at in instance.nodes:
        draft.add_node(line, node, at=at)
    for line, src, dst, installed in instance.links:
        capacity = None
        if not Value(instance.source, line, "capacity", installed).is_zero():
            capacity = Value(instance.source, line, "capacity", installed, _unit(instance)).rate()
        draft.links.append(Link(line, src, dst, capacity))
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
        if instance.source.hints.unit:
            return ""
        what = "the file states no unit, so its figures are read as Mbit/s: --unit gives another"
        instance.source.note(None, what)
        return "Mbit/s"
    line, text = instance.unit
    if (unit := usual_unit(text)).endswith("bit/s"):
        return unit
    raise instance.source.error(line, f"unit {text[:40]!r} is not a bit rate such as MBITPERSEC")
