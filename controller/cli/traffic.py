"""``fitroute traffic``."""

from typing import Annotated

import typer

from controller.cli import options, output
from controller.cli.names import names_of
from controller.client import Client


@options.with_client
def traffic(
    limit: Annotated[int, typer.Option(min=1, max=10_000, help="List at most so many.")] = 20,
    *,
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Show the host pairs with the heaviest best-effort traffic, and where it is steered."""
    found = client.traffic(limit)
    if as_json:
        output.show_json(found)
    elif not found["steering"]:
        output.say("The setting steering is off, so no pairs are counted.")
    elif not found["pairs"]:
        output.say("No pair of hosts has heavy best-effort traffic.")
    else:
        names = names_of(client)
        output.show_table(
            ("From", "To", "Rate", "Route", "Steered", "Last moved because"),
            [
                (
                    names.end(pair["src"]),
                    names.end(pair["dst"]),
                    output.rate(pair["rate_bps"]),
                    names.path(pair["route"]),
                    "yes" if pair["steered"] else "no",
                    pair["reason"],
                )
                for pair in found["pairs"]
            ],
        )
