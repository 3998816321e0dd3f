"""``fitroute availability``."""

from typing import Annotated, Any

import typer

from controller.cli import options, output, request_options
from controller.cli.names import names_of
from controller.client import Client
from topology.request_fields import ROUTE_FIELDS

_FIELDS = [each for each in ROUTE_FIELDS if each.name not in ("metric", "protect", "disjoint")]


@request_options.taking(_FIELDS)
@options.with_client
def availability(
    src: Annotated[str, typer.Argument(metavar="SRC", help="A switch or a host.")],
    dst: Annotated[str, typer.Argument(metavar="DST", help="Likewise.")],
    *,
    given: dict[str, Any],
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Show how the frontier changes over time, by default for the next 24 hours."""
    with output.progress("Reading the periods"):
        answer = client.availability(src, dst, **given)
    if as_json:
        output.show_json(answer)
        return
    names, rows = names_of(client), list[tuple[object, ...]]()
    for period in answer["periods"]:
        times = output.local_time(period["start_at"]), output.local_time(period["end_at"])
        routes: list[tuple[object, ...]] = [
            (x["hops"], output.limit(x["bottleneck_bps"]), names.path(x))
            for x in period["frontier"]
        ]
        first, *others = routes or [(None, None, "no route has room")]
        rows += [(*times, *first), *(("", "", *each) for each in others)]
    output.show_table(("From", "Until", ">Hops", ">Bottleneck", "Path"), rows)
