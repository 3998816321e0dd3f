"""The options that say how to read a file, for the commands that take one."""

from collections.abc import Callable, Mapping
from enum import StrEnum
from types import MappingProxyType
from typing import Annotated, Any, TypeAlias

import typer

from controller.cli import options
from topology.rates import RateError, parse_unit

Reading: TypeAlias = Mapping[str, Any]
"""The options that were set, by the names of ``topology.load``'s arguments."""

AS_IT_SAYS: Reading = MappingProxyType({})


class Layout(StrEnum):
    list = "list"
    matrix = "matrix"


def _read_unit(text: str) -> str:
    try:
        return parse_unit(text)
    except RateError as error:
        raise typer.BadParameter(str(error)) from None


def _read_column(text: str) -> str:
    if not text.strip("0 ") or (text.startswith("-") and text[1:].isdigit()):
        raise typer.BadParameter(f"write a name, a number from 1 or none, not {text!r}")
    return text


def _option(kind: Any, flags: str, help_: str, **more: Any) -> Any:
    annotated: Any = Annotated
    return annotated[kind | None, typer.Option(flags, help=help_, show_default=False, **more)]


_RATE: dict[str, Any] = {"metavar": "RATE", "parser": options.read_rate}
_UNIT: dict[str, Any] = {"metavar": "UNIT", "parser": _read_unit}
_COLUMN: dict[str, Any] = {"metavar": "COLUMN", "parser": _read_column}
_OPTIONS = {
    "default_capacity": _option(
        int, "--default-capacity", "For the file's links that have no capacity.", **_RATE
    ),
    "unit": _option(str, "--unit", "Of rates that the file gives no unit: k, M or G.", **_UNIT),
    "capacity": _option(str, "--capacity-column", "A name, a number from 1, or none.", **_COLUMN),
    "delay": _option(str, "--delay-column", "Likewise.", **_COLUMN),
    "cost": _option(str, "--cost-column", "Likewise, for routing weights.", **_COLUMN),
    "directed": _option(bool, "--directed/--undirected", "Each link is one-way, or two-way."),
    "header": _option(bool, "--header/--no-header", "The first row is no data, or is."),
    "layout": _option(Layout, "--layout", "What a square table of numbers is."),
    "sheet": _option(str, "--sheet", "The workbook's sheet.", metavar="NAME"),
    "matrix": _option(int, "--matrix", "Which traffic matrix, from 1.", metavar="N", min=1),
    "demands_unit": _option(str, "--demands-unit", "If it is not that of --unit.", **_UNIT),
    "demands_header": _option(bool, "--demands-header/--demands-no-header", "As --header."),
    "demands_layout": _option(Layout, "--demands-layout", "As --layout."),
    "demands_sheet": _option(str, "--demands-sheet", "As --sheet.", metavar="NAME"),
}
OF_NETWORK = tuple(_OPTIONS)[:9]
OF_DEMANDS = ("unit", "header", "layout", "sheet", "matrix")
OF_BOTH = tuple(_OPTIONS)


def taking(names: tuple[str, ...]) -> Callable[[options.Command], options.Command]:
    """Give a command these options in place of its parameter ``reading``, which receives them."""
    return options.in_place_of(
        "reading",
        {name: _OPTIONS[name] for name in names},
        lambda values, _: {name: value for name, value in values.items() if value is not None},
    )


def with_source(command: options.Command) -> options.Command:
    """Give a command the options of ``open_source``, in place of its parameter ``source``."""
    named = {"network": options.NetworkFile, "reading": Reading, **options.OF_CLIENT}
    expand = options.in_place_of("source", named, lambda values, _: options.open_source(**values))
    return taking(OF_NETWORK)(expand(command))
