"""A command-line option for each field that ``topology.request_fields`` declares."""

import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from enum import StrEnum
from typing import Annotated, Any, NamedTuple, cast

import typer

from controller.cli import file_nodes, options, output
from controller.cli.failures import Failure
from topology.request_fields import Kind, RequestField
from topology.times import format_moment, parse_moment, parse_span


class _Syntax(NamedTuple):
    type: Any
    metavar: str | None = None
    parser: Callable[[str], object] | None = None


def _protocol(text: str) -> int | str:
    return int(text) if text.isdecimal() and len(text) < 9 else text


def _seconds(text: str) -> float:
    try:
        return parse_span(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


_SYNTAX = {
    Kind.RATE: _Syntax(int, "RATE", options.read_rate),
    Kind.INTEGER: _Syntax(int, "N"),
    Kind.MILLISECONDS: _Syntax(float, "MS"),
    Kind.SECONDS: _Syntax(float, "LENGTH", _seconds),
    Kind.MOMENT: _Syntax(str, "TIME"),
    Kind.FLAG: _Syntax(bool),
    Kind.CHOICE: _Syntax(StrEnum),
    Kind.NAMES: _Syntax(list[str], "NAME"),
    Kind.IDS: _Syntax(list[str], "ID"),
    Kind.ID: _Syntax(str, "ID"),
    Kind.PROTOCOL: _Syntax(str, "NAME", _protocol),
    Kind.PREFIX: _Syntax(str, "CIDR"),
}
_MORE_HELP = {
    Kind.NAMES: " Can be repeated.",
    Kind.IDS: " Can be repeated.",
    Kind.SECONDS: " Seconds, or like 1h30m.",
    Kind.MOMENT: " Like 22:00, '2027-01-05 22:00' or +2h.",
}


def option_name(field: RequestField) -> str:
    """Its usual spelling, without the leading dashes."""
    return field.short_option or field.name.replace("_", "-")


def taking(fields: Sequence[RequestField]) -> Callable[[options.Command], options.Command]:
    """Give a command an option for each field, in place of its keyword parameter ``given``.

    That parameter then receives the values that the user set, by field name.
    """

    def combine(values: dict[str, Any], arguments: dict[str, Any]) -> dict[str, Any]:
        checked = {each.name: _checked(each, values[each.name]) for each in fields}
        given = {name: value for name, value in checked.items() if value not in (None, [])}
        if not arguments.get("network") and (nodes := file_nodes.current()):
            arguments.update(nodes.translate(arguments))  # for the command's own src and dst
            given = nodes.translate(given)
        return given | _moments(fields, given)

    return options.in_place_of("given", {each.name: _option(each) for each in fields}, combine)


def _moments(fields: Sequence[RequestField], given: Mapping[str, Any]) -> dict[str, str]:
    """The times in RFC 3339. ``+2h`` counts from now, but a bare ``06:00`` is the first after the
    time before it, so that a window can cross midnight. Say what each was taken for."""
    now, moments = time.time(), dict[str, str]()
    since = now
    for field in (each for each in fields if each.kind is Kind.MOMENT and each.name in given):
        text, option = given[field.name].strip(), f"--{option_name(field)}"
        try:
            since = parse_moment(text, since if text[:1].isdigit() else now)
        except ValueError as error:
            raise Failure("invalid_request", f"{option}: {error}.") from None
        moments[field.name] = format_moment(since)
        output.complain("note", f"{option} {text} is {output.spelt_out(moments[field.name])}.")
    return moments


def _option(field: RequestField) -> Any:
    value_type, metavar, parser = _SYNTAX[field.kind]
    if field.kind is Kind.CHOICE:
        value_type = value_type(field.name, {choice: choice for choice in field.choices})
    names = dict.fromkeys([option_name(field), field.name.replace("_", "-")])
    option = typer.Option(
        *(f"--{x}/--no-{x}" if field.kind is Kind.FLAG else f"--{x}" for x in names),
        metavar=field.metavar or metavar,
        parser=parser,
        help=field.help + _MORE_HELP.get(field.kind, ""),
    )
    return cast("Any", Annotated)[value_type | None, option]


def _checked(field: RequestField, value: Any) -> Any:
    """The controller checks each value, but JSON could not carry ``nan`` or ``inf`` to it."""
    if isinstance(value, float) and not 0 < value < math.inf:
        raise Failure("invalid_request", f"{field.name} must be a positive number, not {value}.")
    if field.name == "path" and value and len(value) == 1:  # one switch alone is seldom a path
        return [name.strip() for name in re.split("[,>]", value[0])]
    return value.value if isinstance(value, StrEnum) else value
