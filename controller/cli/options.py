"""The arguments and options that several commands share."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.client import DEFAULT_URL, Client
from controller.cli.failures import Failure
from controller.cli.files import read_network
from topology.rates import RateError, parse_rate

if TYPE_CHECKING:
    from controller.planning.answers import Answers


class Metric(StrEnum):
    hops = "hops"
    latency = "latency"


class View(StrEnum):
    available = "available"
    capacity = "capacity"


def read_rate(text: str) -> int:
    try:
        return parse_rate(text)
    except RateError as error:
        raise typer.BadParameter(str(error)) from None


def rate_option(help_: str) -> Any:
    return typer.Option(parser=read_rate, metavar="RATE", help=help_)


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
Json = Annotated[bool, typer.Option("--json", callback=_note_json, help="Print JSON.")]
NetworkFile = Annotated[
    str | None,
    typer.Option(
        "--network",
        metavar="FILE",
        help="Work from this file, or from the example ladder, campus or coast.",
    ),
]
DefaultCapacity = Annotated[int | None, rate_option("For the file's links that have no capacity.")]
CsvFile = Annotated[
    str | None, typer.Option("--csv", metavar="FILE", help="Write CSV to this file; - is stdout.")
]
ReverseRate = Annotated[int | None, rate_option("Room for this rate on the way back as well.")]
MaxHops = Annotated[int | None, typer.Option(metavar="N", help="At most this many links.")]
Avoid = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PART", help="Keep off a switch (s3) or a link (s3-s4, s3:2). Can be repeated."
    ),
]
MetricOption = Annotated[Metric | None, typer.Option("--metric", help="What shortest means.")]
MaxLatency = Annotated[float | None, typer.Option(metavar="MS", help="At most this latency.")]
Protect = Annotated[
    bool | None, typer.Option("--protect/--no-protect", help="Add a link-disjoint backup.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show the outcome; change nothing.")]


def given(**fields: Any) -> dict[str, Any]:
    """The request's fields that the user set."""
    for name, value in fields.items():
        if isinstance(value, float) and not 0 < value < float("inf"):
            raise Failure("invalid_request", f"{name} must be a positive number, not {value}.")
    return {name: value for name, value in fields.items() if value is not None and value != []}


def one_format(as_json: bool, csv: str | None) -> None:
    if as_json and csv == "-":
        raise Failure("invalid_request", "--json and --csv - both want stdout. Drop one.")


def open_source(
    url: str | None, token: str | None, network: str | None, default_capacity: int | None
) -> "Client | Answers":
    """Whichever answers questions about the network: a controller, or a file."""
    if network is None:
        if default_capacity:
            raise Failure("invalid_request", "--default-capacity goes with --network.")
        return Client(url, token)
    if url:
        raise Failure("invalid_request", "Give --url or --network, not both.")
    from controller.planning.answers import Answers

    return Answers(read_network(network, default_capacity))
