"""``fitroute optimize``."""

from controller.cli import flow_views, options, output
from controller.cli.names import names_of
from controller.client import Client


@options.with_client
def optimize(
    time_limit: options.TimeLimit = None,
    dry_run: options.DryRun = False,
    *,
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Rearrange all flows, to place those that wait and to shorten paths.

    No flow loses a packet or its place, and pinned flows stay.
    """
    names = names_of(client)
    with output.progress("Rearranging flows"):
        result = client.optimize(time_limit_s=time_limit, dry_run=dry_run)
    if as_json:
        output.show_json(result)
        return
    moved, admitted = result["moved"], result["admitted"]
    if moved or admitted:
        counts = f"{output.count(len(moved), 'flow')} moved, {len(admitted):,} admitted."
        output.say(counts, bold=True)
        output.show_table(
            ("Id", "Was on", "Now on"),
            [
                (x["id"], names.path(x["previous_route"]) or "waiting", names.path(x["route"]))
                for x in (*admitted, *moved)
            ],
        )
    else:
        output.say("No flow moves: no better arrangement was found.", bold=True)
    if result["waiting"]:
        carried, bound = output.rate(result["carried_bps"]), output.rate(result["bound_bps"])
        output.say(f"{result['waiting']:,} still waiting. Carried: {carried}, of at most {bound}.")
    if not result["complete"]:
        output.say("Time ran out, or the network changed meanwhile. Run it again.")
    if dry_run:
        output.say(flow_views.DRY_RUN)
