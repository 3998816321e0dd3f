"""``fitroute flows``."""

import difflib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any

import typer

from controller.cli import (
    batch,
    check_views,
    file_options,
    flow_views,
    options,
    output,
    request_options,
)
from controller.cli.failures import Failure, Status
from controller.cli.names import names_of
from controller.client import ApiError, Client
from topology.request_fields import ALL_FIELDS, CHANGEABLE_FIELDS

app = typer.Typer(help="Request, list, change and remove flows.", no_args_is_help=True)


class State(StrEnum):
    active = "active"
    scheduled = "scheduled"
    waiting = "waiting"


def _rate_or_auto(text: str) -> int | str:
    return "auto" if text.lower() == "auto" else options.read_rate(text)


Id = Annotated[str, typer.Argument(metavar="ID")]
IfRevision = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Only if the flow still has this revision."),
]
_RESETTABLE = {
    request_options.option_name(each): each.name
    for each in CHANGEABLE_FIELDS
    if each.name not in ("min_rate", "max_rate")  # a fixed --rate removes these two
    and each.name != "rearrange"  # it is not kept
}


@app.command()
@request_options.taking(ALL_FIELDS)
@file_options.taking(file_options.OF_DEMANDS)
@options.with_client
def add(
    src: Annotated[
        str | None, typer.Argument(metavar="SRC", help="A host's name or address, or a switch.")
    ] = None,
    dst: Annotated[str | None, typer.Argument(metavar="DST", help="Likewise.")] = None,
    rate: Annotated[
        str | None, typer.Argument(parser=_rate_or_auto, metavar="RATE", help="50M, 2.5G or auto.")
    ] = None,
    *,
    given: dict[str, Any],
    file: Annotated[
        str | None,
        typer.Option(metavar="DEMANDS", help="Request a file's demands in place of SRC DST RATE."),
    ] = None,
    reading: file_options.Reading,
    atomic: Annotated[
        bool, typer.Option("--atomic", help="With --file: if one is refused, refuse all.")
    ] = False,
    dry_run: options.DryRun = False,
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Reserve a rate on the shortest path that fits it.

    With --file, the options hold for every demand that does not set its own.
    """
    if file is not None:
        if src is not None or given.keys() & {"id", "min_rate", "max_rate"}:
            raise Failure("invalid_request", "With --file, the ends, rates and ids are the file's.")
        batch.add_file(
            client, file, given, reading, atomic=atomic, dry_run=dry_run, as_json=as_json
        )
        return
    if src is None or dst is None or rate is None:
        raise Failure("invalid_request", "Give SRC DST RATE, as in `s1 s2 50M`, or --file DEMANDS.")
    if atomic or reading:
        flag = "--atomic" if atomic else options.flag_of(next(iter(reading)), reading)
        raise Failure("invalid_request", f"{flag} goes with --file.")
    # The names come first, so that nothing can fail between the change and its report.
    names = names_of(client)
    flow = client.request_flow(src, dst, rate, dry_run=dry_run, **given)
    flow_views.show_flow(flow, names, as_json=as_json, dry_run=dry_run)


@app.command("list")
@options.with_client
def list_(
    state: Annotated[State | None, typer.Option(help="Only these flows.")] = None,
    project: Annotated[str | None, typer.Option(metavar="NAME", help="Only its flows.")] = None,
    *,
    client: Client,
    as_json: options.Json = False,
) -> None:
    """List the flows, oldest first."""
    with output.progress("Reading the flows"):
        flows = client.flows(state, project=project)
    if as_json:
        output.show_json({"flows": flows})
    elif flows:
        flow_views.show_flows(flows, names_of(client))
    else:
        output.say(f"There are no {f'{state} ' if state else ''}flows.")


@app.command()
@options.with_client
def show(flow_id: Id, client: Client, as_json: options.Json = False) -> None:
    """Show a flow's route, state and measured rate."""
    with _suggesting_ids(client, flow_id):
        flow = client.flow(flow_id)
    flow_views.show_flow(flow, names_of(client), as_json=as_json)


@app.command()
@options.with_client
def check(flow_id: Id, client: Client, as_json: options.Json = False) -> None:
    """Probe a flow hop by hop, and show where it loses packets. Exits with 1 if it does."""
    with output.progress("Probing"), _suggesting_ids(client, flow_id):
        result = client.check_flow(flow_id)
    if as_json:
        output.show_json(result)
    else:
        check_views.show_check(result, names_of(client))
    if not result["delivers"]:
        raise typer.Exit(Status.REFUSED)


@app.command("set")
@request_options.taking(CHANGEABLE_FIELDS)
@options.with_client
def set_(
    flow_id: Id,
    rate: Annotated[
        str | None,
        typer.Option("--rate", parser=_rate_or_auto, metavar="RATE", help="50M, 2.5G or auto."),
    ] = None,
    *,
    given: dict[str, Any],
    reset: Annotated[
        list[str] | None,
        typer.Option(metavar="OPTION", help=f"Back to its default: {', '.join(_RESETTABLE)}."),
    ] = None,
    if_revision: IfRevision = None,
    dry_run: options.DryRun = False,
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Change a flow. If refused, it stays as it was."""
    fields = given if rate is None else {"rate": rate, **given}
    for option in reset or ():
        field = _RESETTABLE.get(option, option)
        if field not in _RESETTABLE.values():
            detail = f"--reset takes one of {', '.join(_RESETTABLE)}, not {option}."
            raise Failure("invalid_request", detail)
        if fields.get(field) is not None:
            raise Failure("invalid_request", f"{option} is both set and reset. Choose one.")
        fields[field] = None
    if not fields:
        raise Failure("invalid_request", "Say what to change, such as --rate 20M. See --help.")
    names = names_of(client)
    with _suggesting_ids(client, flow_id):
        flow = client.change_flow(flow_id, if_revision=if_revision, dry_run=dry_run, **fields)
    flow_views.show_flow(flow, names, as_json=as_json, dry_run=dry_run)


@app.command()
@options.with_client
def rm(
    flow_ids: Annotated[list[str], typer.Argument(metavar="ID...")],
    if_revision: IfRevision = None,
    *,
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Remove flows, and free their bandwidth."""
    if if_revision is not None and len(set(flow_ids)) > 1:
        raise Failure("invalid_request", "--if-revision goes with one id: each flow has its own.")
    result: dict[str, list[str]] = {"removed": [], "unknown": []}
    for flow_id in dict.fromkeys(flow_ids):
        try:
            with _suggesting_ids(client, flow_id, suggest=not result["unknown"]):
                client.remove_flow(flow_id, if_revision=if_revision)
        except Failure as failure:
            result["unknown"].append(flow_id)
            output.complain("error", failure)
        else:
            result["removed"].append(flow_id)
            if not as_json:
                output.say(f"Removed flow {flow_id}.")
    if as_json:
        output.show_json(result)
    if result["unknown"]:
        raise typer.Exit(Status.UNKNOWN_NAME)


@contextmanager
def _suggesting_ids(client: Client, flow_id: str, *, suggest: bool = True) -> Iterator[None]:
    try:
        yield
    except ApiError as error:
        if error.code != "unknown_flow":
            raise
        ids = [flow["id"] for flow in client.flows()] if suggest else []
        close = [x for x in ids if flow_id and x.startswith(flow_id)][:3]
        close = close or difflib.get_close_matches(flow_id, ids)
        advice = f"Did you mean {' or '.join(close)}?" if close else "See `fitroute flows list`."
        raise Failure("unknown_flow", f"No flow has the id {flow_id}. {advice}") from None
