"""Demands as a table: src, dst, rate, and any of a flow's options."""

import re
from collections.abc import Callable, Iterator

from topology.formats.demand import Demand, demand_of
from topology.formats.fields import DST, SRC, Field, Value
from topology.formats.source import Source
from topology.formats.table import read_table

_RATE = Field(
    "rate",
    "rate|band width|bw|demand(?: value)?|traffic|volume|throughput|capacity|value",
    "rate",
    required=True,
)
_LARGEST = 2**31 - 1


def _without_tabs(value: Value) -> str:
    return value.text.replace("\t", " ")


def _names(value: Value) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, re.split("[,;|]", value.text))))


_OPTIONS: dict[Field, Callable[[Value], object]] = {
    Field("id", "(?:flow |demand )?id|name|flow|label", "name"): _without_tabs,
    Field("priority", "priority|prio", "number"): lambda value: value.integer(-_LARGEST, _LARGEST),
    Field("max_hops", "max hops|hop limit", "number"): lambda value: value.integer(1, _LARGEST),
    Field("avoid", "avoid"): _names,
    Field("metric", "metric"): lambda value: value.text.lower(),
    Field("max_latency_ms", "max (?:latency|delay)", "time"): Value.milliseconds,
    Field("protect", "protect(?:ed|ion)?"): Value.flag,
    Field("reverse_rate", "reverse (?:rate|band width|bw)", "rate"): Value.rate,
}


def read_demands(source: Source) -> Iterator[Demand | None]:
    lines: dict[object, int] = {}
    for line, values in read_table(source, (SRC, DST, _RATE, *_OPTIONS), positional=3):
        if "reverse_rate" in values and values["reverse_rate"].is_zero():
            del values["reverse_rate"]
        options = {f.name: read(values[f.name]) for f, read in _OPTIONS.items() if f.name in values}
        if "id" in options and (earlier := lines.setdefault(options["id"], line)) != line:
            raise values["id"].error(f"is already used on line {earlier}")
        if "reverse_rate" in options and values["rate"].is_zero():
            raise source.error(line, "a rate of zero with a reverse_rate: swap src and dst instead")
        yield demand_of(values["src"].text, values["dst"].text, values["rate"], options)
