"""``fitroute events`` and ``fitroute history``."""

import json
import re
import sys
import time
from typing import Annotated, Any

import typer

from controller.cli import options, output
from controller.cli.failures import Failure
from controller.client import Client
from topology.times import format_moment, parse_moment, parse_span

_LAST = 50


@options.with_client
def events(
    recent: Annotated[
        int, typer.Option("--recent", "-n", min=0, max=2000, metavar="N", help="Past events.")
    ] = 20,
    follow: Annotated[
        bool, typer.Option("--follow", "-f", help="Go on printing events until Ctrl-C.")
    ] = False,
    *,
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Show what the controller did, and why."""
    for event in client.events(recent, follow):
        if as_json:
            print(json.dumps(event))
        else:
            output.say(f"{output.local_time(event['time'])}  {event['type']:16} {event['message']}")
        sys.stdout.flush()
    if follow:
        raise Failure("no_controller", f"{client.url} has stopped, or no longer leads.")


def _read_past(text: str) -> str:
    """A bare length of time counts back from now, and a bare time of day is the last one."""
    now = time.time()
    try:
        if re.fullmatch(r"[0-9][0-9. a-z]*[dhms](in)?", text):
            return format_moment(max(now - parse_span(text), 0))
        is_time_of_day = re.fullmatch(r"[0-9:.]+", text)
        return format_moment(parse_moment(text, now - 86_400 if is_time_of_day else now))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _past(meaning: str) -> Any:
    return typer.Option(parser=_read_past, metavar="TIME", help=meaning)


@options.with_client
def history(
    flow: Annotated[
        str | None, typer.Argument(metavar="[FLOW]", help="A flow's id, even if it is gone.")
    ] = None,
    since: Annotated[
        str | None, _past("Such as 12h (ago), 22:00 (the last one) or '2027-01-05 22:00'.")
    ] = None,
    until: Annotated[str | None, _past("Likewise.")] = None,
    type_: Annotated[
        str | None, typer.Option("--type", metavar="TYPE", help="Such as flow.removed, or link.")
    ] = None,
    last: Annotated[
        int | None,
        typer.Option(
            "--last",
            "-n",
            min=1,
            metavar="N",
            help=f"Only the newest N. Default: {_LAST}, or all with FLOW or --since.",
        ),
    ] = None,
    *,
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Show the stored events, with who caused each. They outlast flows and restarts."""
    last = last or (None if flow or since else _LAST)
    newest = client.history(flow, since=since, until=until, type=type_, order="newest", limit=last)
    found = newest[::-1]
    if as_json:
        output.show_json({"events": found})
    elif found:
        rows = ((output.local_time(x["time"]), x["actor"], x["type"], x["message"]) for x in found)
        output.show_table(("Time", "Actor", "Type", "What"), rows)
    else:
        output.say("The history has no such events.")
