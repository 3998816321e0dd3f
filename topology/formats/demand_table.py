"""Demands as a table: src, dst, rate, and any of a flow's options."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from topology.formats.demand import Demand, demand_of
from topology.formats.fields import DST, SRC, Field
from topology.formats.source import Source
from topology.formats.table import read_table
from topology.formats.values import Value
from topology.request_fields import ALL_FIELDS, Kind, RequestField
from topology.times import LATEST, parse_moment, parse_span

_RATE = Field(
    "rate",
    "rate|band width|bw|demand(?: value)?|traffic|volume|throughput|capacity|value",
    "rate",
    required=True,
)
_LARGEST = 2**31 - 1
_SPREADSHEET_DAYS = (43_831, 54_789)  # as such a file counts 2020 and 2050
_FIRST_UNIX_TIME = 10**9  # in 2001. As a length it would be 31 years.


def _without_tabs(value: Value) -> str:
    return value.text.replace("\t", " ")


def _names(value: Value) -> tuple[str, ...]:
    return tuple(filter(None, map(str.strip, re.split("[,;|]| > ", value.text))))


def _lower_case(value: Value) -> str:
    return value.text.lower()


def _protocol(value: Value) -> int | str:
    return value.integer(0, 255) if value.text[0].isdigit() else value.text


def _seconds(value: Value) -> float:
    text = value.text if value.text[-1].isalpha() else f"{value.text}{value.unit}"
    if re.search(
        "[dh]|min|m$|m *[0-9]", text.lower().removesuffix("seconds").removesuffix("second")
    ):
        try:
            return parse_span(text)
        except ValueError:
            raise value.error("is not a length of time: write 90s, 1h30m or 2d") from None
    return replace(value, unit=value.unit or "s").milliseconds() / 1000


def _doubt_seconds(value: Value, seconds: float) -> None:
    if value.unit or value.text[-1].isalpha():
        return
    advice = "write a date like 2027-01-05 22:00, or seconds with an s"
    if not seconds.is_integer():
        raise value.error(f"could be seconds or a spreadsheet's day number: {advice}")
    value.source.note(value.line, f"{value.name} read as seconds, not as a day number ({advice})")


def _moment(value: Value) -> datetime | timedelta:
    """A length counts from when the file is used. So large a number of seconds is Unix time."""
    if not re.search("[0-9][-:/][0-9]", value.text):
        seconds = _seconds(replace(value, text=value.text.removeprefix("+") or "+"))
        if seconds >= LATEST:
            raise value.error("is too far off: write seconds, or a date and time")
        if _SPREADSHEET_DAYS[0] <= seconds < _SPREADSHEET_DAYS[1]:
            _doubt_seconds(value, seconds)
        is_unix_time = seconds >= _FIRST_UNIX_TIME
        return datetime.fromtimestamp(seconds, UTC) if is_unix_time else timedelta(seconds=seconds)
    if not re.match("[0-9]{4}-", value.text):
        raise value.error("is not a time: write it like 2027-01-05 22:00, or as seconds from now")
    try:
        return datetime.fromtimestamp(parse_moment(value.text, 0), UTC)
    except ValueError as error:
        raise value.source.error(value.line, f"{value.name}: {error}") from None


# For each kind of field: the kind of its column, and how to read a cell. The controller checks
# the value's limits.
_CELLS: dict[Kind, tuple[Any, Callable[[Value], object]]] = {
    Kind.RATE: ("rate", Value.rate),
    Kind.INTEGER: ("number", lambda value: value.integer(-_LARGEST, _LARGEST)),
    Kind.MILLISECONDS: ("time", Value.milliseconds),
    Kind.SECONDS: ("time", _seconds),
    Kind.MOMENT: ("time", _moment),
    Kind.FLAG: ("text", Value.flag),
    Kind.CHOICE: ("text", _lower_case),
    Kind.NAMES: ("text", _names),
    Kind.IDS: ("text", _names),
    Kind.ID: ("name", _without_tabs),
    Kind.PROTOCOL: ("text", _protocol),
    Kind.PREFIX: ("text", _without_tabs),
}


def _column(field: RequestField) -> Field:
    """By default the heading is the field's name. A time's suffix is read as the column's unit."""
    words = re.sub("_m?s$", "", field.name).replace("_", " ")
    return Field(field.name, field.headings or words, _CELLS[field.kind][0])


_FIELDS = [field for field in ALL_FIELDS if field.is_column]
_COLUMNS = (SRC, DST, _RATE, *map(_column, _FIELDS))


def _options(values: dict[str, Value]) -> Iterator[tuple[str, object]]:
    for field in _FIELDS:
        value = values.get(field.name)
        if value is None or (field.kind is Kind.RATE and value.is_zero()):
            continue
        if field.name == "duration_s" and "start_at" not in values:  # as in a trace of traffic
            value.source.note(value.line, "duration without a start time ignored")
        elif field.name == "max_hops":  # In a table, 0 could as well stand for no limit.
            yield field.name, value.integer(1, _LARGEST)
        else:
            yield field.name, _CELLS[field.kind][1](value)


def read_demands(source: Source) -> Iterator[Demand | None]:
    lines: dict[object, int] = {}
    for line, values in read_table(source, _COLUMNS, positional=3):
        options = dict(_options(values))
        if "id" in options and (earlier := lines.setdefault(options["id"], line)) != line:
            raise values["id"].error(f"is already used on line {earlier}")
        if "reverse_rate" in options and values["rate"].is_zero():
            raise source.error(line, "a rate of zero with a reverse_rate: swap src and dst instead")
        yield demand_of(values["src"].text, values["dst"].text, values["rate"], options)
