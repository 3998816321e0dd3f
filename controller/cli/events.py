"""``fitroute events``."""

import json
import sys
from typing import Annotated

import typer

from controller.cli import options, output
from controller.cli.failures import Failure
from controller.client import Client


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
