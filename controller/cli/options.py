"""The arguments and options that several commands share."""

import math
from collections.abc import Mapping
from contextlib import suppress
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.client import DEFAULT_URL, Client
from controller.cli.failures import Failure
from controller.cli.files import read_network
from controller.cli.output import complain
from topology.rates import SUSPICIOUSLY_SLOW, RateError, parse_rate

if TYPE_CHECKING:
    from controller.planning.answers import Answers


class View(StrEnum):
    available = "available"
    capacity = "capacity"


def read_rate(text: str) -> int:
    try:
        rate = parse_rate(text)
    except RateError as error:
        raise typer.BadParameter(str(error)) from None
    if rate < SUSPICIOUSLY_SLOW and (bare := str(text).strip())[-1] in "0123456789.":
        complain("warning", f"{bare} has no unit, so it is read as bit/s: for Mbit/s write {bare}M")
    return rate


def rate_option(help_: str) -> Any:
    return typer.Option(parser=read_rate, metavar="RATE", help=help_)


def _read_seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < (seconds := float(text)) < math.inf:
            return seconds
    raise typer.BadParameter(f"write a positive number of seconds, not {text!r}")


def _note_json(context: typer.Context, wanted: bool) -> bool:
    context.meta["json"] = wanted  # for a failure to be printed as JSON too
    return wanted


Url = Annotated[
    str | None,
    typer.Option(
        "--url", metavar="URL", help=f"The controller. Default: $FITROUTE_URL, or {DEFAULT_URL}."
    ),
]
Token = Annotated[
    str | None,
    typer.Option(
        "--token", metavar="TOKEN", help="Default: $FITROUTE_TOKEN, or $OS_FITROUTE__TOKEN."
    ),
]
CaFile = Annotated[
    str | None,
    typer.Option(
        "--ca-file",
        metavar="FILE",
        help="For https, trust only these PEM certificates. Default: $FITROUTE_CA_FILE.",
    ),
]
Json = Annotated[bool, typer.Option("--json", callback=_note_json, help="Print JSON.")]
NetworkFile = Annotated[
    str | None,
    typer.Option(
        "--network",
        metavar="FILE",
        help="Work from this file, from stdin (-), or from the example ladder, campus or coast.",
    ),
]
DefaultCapacity = Annotated[int | None, rate_option("For the file's links that have no capacity.")]
CsvFile = Annotated[
    str | None, typer.Option("--csv", metavar="FILE", help="Write CSV to this file; - is stdout.")
]
TimeLimit = Annotated[
    float | None,
    typer.Option(
        parser=_read_seconds, metavar="SECONDS", help="Then the optimiser gives its best so far."
    ),
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the outcome; change nothing.")]


def one_format(as_json: bool, csv: str | None) -> None:
    if as_json and csv == "-":
        raise Failure("invalid_request", "--json and --csv - both want stdout. Drop one.")


def flag_of(name: str, reading: Mapping[str, Any]) -> str:
    """How the user spelt one of the options that say how to read a file."""
    if reading[name] is False:
        return "--undirected" if name == "directed" else f"--no-{name}"
    return f"--{name.replace('_', '-')}" + "-column" * (name in ("capacity", "delay"))


def open_source(
    url: str | None,
    token: str | None,
    ca_file: str | None,
    network: str | None,
    reading: Mapping[str, Any],
) -> "Client | Answers":
    """Whichever answers questions about the network: a controller, or a file."""
    if network is None:
        for name in reading:
            raise Failure("invalid_request", f"{flag_of(name, reading)} goes with --network.")
        return Client(url, token, ca_file)
    if url:
        raise Failure("invalid_request", "Give --url or --network, not both.")
    from controller.planning.answers import Answers

    return Answers(read_network(network, reading))
