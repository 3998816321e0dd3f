"""The arguments and options that several commands share."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

from controller.cli.failures import Failure
from controller.cli.files import read_network
from controller.cli.output import complain
from controller.client import Client
from controller.client.connection import DEFAULT_URL
from topology.rates import SUSPICIOUSLY_SLOW, RateError, parse_rate

if TYPE_CHECKING:
    from controller.planning.answers import Answers

Command = Callable[..., None]
Source: TypeAlias = "Client | Answers"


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


def in_place_of(
    parameter: str,
    options: Mapping[str, Any],
    combine: Callable[[dict[str, Any], dict[str, Any]], object],
) -> Callable[[Command], Command]:
    """A decorator that gives a command several options, by name and annotation, in place of one
    parameter. That receives what ``combine`` makes of their values and of the other arguments."""

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            combined = combine({name: arguments.pop(name) for name in options}, arguments)
            command(**arguments, **{parameter: combined})

        signature = inspect.signature(command)
        parameters = list(signature.parameters.values())
        place = list(signature.parameters).index(parameter)
        parameters[place : place + 1] = [
            parameters[place].replace(name=name, default=None, annotation=annotation)
            for name, annotation in options.items()
        ]
        # Typer finds a command's options in these two.
        vars(run)["__signature__"] = signature.replace(parameters=parameters)
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return decorate


OF_CLIENT = {"url": Url, "token": Token, "ca_file": CaFile}
with_client = in_place_of("client", OF_CLIENT, lambda values, _: Client(**values))


def one_format(as_json: bool, csv: str | None) -> None:
    if as_json and csv == "-":
        raise Failure("invalid_request", "--json and --csv - both want stdout. Drop one.")


def flag_of(name: str, reading: Mapping[str, Any]) -> str:
    """How the user spelt one of the options that say how to read a file."""
    if reading[name] is False:
        return "--undirected" if name == "directed" else f"--no-{name}"
    return f"--{name.replace('_', '-')}" + "-column" * (name in ("capacity", "delay", "cost"))


def open_source(
    url: str | None,
    token: str | None,
    ca_file: str | None,
    network: str | None,
    reading: Mapping[str, Any],
) -> Source:
    """Whichever answers questions about the network: a controller, or a file."""
    if network is None:
        for name in reading:
            raise Failure("invalid_request", f"{flag_of(name, reading)} goes with --network.")
        return Client(url, token, ca_file)
    if url:
        raise Failure("invalid_request", "Give --url or --network, not both.")
    from controller.planning.answers import Answers

    return Answers(read_network(network, reading))
