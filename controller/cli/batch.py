"""``fitroute flows add --file``: a file of demands, requested in batches."""

import re
import time
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import typer

from controller.cli import file_nodes, files, flow_views, output
from controller.cli.failures import Failure, reworded, status_of
from controller.cli.names import Names, names_of
from controller.client import ApiError, Client
from topology.times import with_times_as_text

if TYPE_CHECKING:
    from topology import Demand

BATCH_SIZE = 1000
MAX_BATCH_SIZE = 10_000  # the controller's limit
_ENDS = {"end_at", "duration_s"}


def add_file(
    client: Client,
    file: str,
    defaults: Mapping[str, Any],
    reading: Mapping[str, Any],
    *,
    atomic: bool,
    dry_run: bool,
    as_json: bool,
) -> None:
    nodes, now = file_nodes.current(), time.time()
    demands = files.read_demands(file, {**reading, "network": nodes and nodes.network})
    requests = [_request(x, file, defaults, now, nodes) for x in demands]
    # In separate batches, a dry run would forget the earlier ones, and a refusal not undo them.
    size = MAX_BATCH_SIZE if atomic or dry_run else BATCH_SIZE
    if len(requests) > size and (atomic or dry_run):
        detail = f"--atomic and --dry-run take {size:,} demands, and {file} has {len(requests):,}."
        raise Failure("too_large", f"{detail} Split it, or try it with `fitroute plan`.")
    names = names_of(client)
    results: list[Any] = []
    try:
        with output.progress("Requesting flows", len(requests)) as advance:
            for start in range(0, len(requests), size):
                batch = requests[start : start + size]
                results += client.request_flows(batch, atomic=atomic, dry_run=dry_run)
                advance(len(batch))
    except (ApiError, KeyboardInterrupt):
        if results:
            added, line = sum("code" not in x for x in results), demands[len(results)].line
            note = f"{output.count(added, 'flow')} from before line {line} of {file} stay in place."
            output.complain("warning", f"Stopped part of the way: {note}")
        raise
    if as_json:
        output.show_json({"results": results})
    else:
        _show(demands, results, names, dry_run)
    if codes := [result["code"] for result in results if "code" in result]:
        raise typer.Exit(max(map(status_of, codes)))


def _request(
    demand: "Demand",
    file: str,
    defaults: Mapping[str, Any],
    now: float,
    nodes: file_nodes.FileNodes | None,
) -> dict[str, Any]:
    if demand.options.keys() & _ENDS:
        defaults = {name: value for name, value in defaults.items() if name not in _ENDS}
    own = {"src": demand.src, "dst": demand.dst, "rate": demand.rate}
    own |= with_times_as_text(demand.options, now)
    if not nodes and re.fullmatch("@[0-9]+", demand.src):
        detail = f"{file} gives its nodes by position, which only a network file can settle."
        raise Failure("unknown_endpoint", f"{detail} Label them with the switches' names.")
    try:
        return {**defaults, **(nodes.translate(own) if nodes else own)}
    except Failure as failure:
        detail = f"{file}, line {demand.line}: {failure}"
        raise Failure(failure.code, detail, line=demand.line) from None


def _show(demands: Sequence["Demand"], results: Sequence[Any], names: Names, dry_run: bool) -> None:
    def outcome(result: Any) -> str | None:
        if "code" in result:
            return f"refused: {reworded(result['detail'])}"
        displaced = (flow_views.describe_displaced(x, names) for x in result.get("displaced", ()))
        moved = (f"{x['id']} to {names.path(x['route'])}" for x in result.get("moved", ()))
        where = names.path(result["route"]) or result["state"]
        if result["state"] == "scheduled":
            where += f" from {output.local_time(result['start_at'])}"
        where = "; moves ".join([where, *moved])
        return "; displaces ".join([where, *displaced])

    output.show_table(
        (">Line", "Id", "From", "To", ">Rate", "Outcome"),
        [
            (
                demand.line,
                result.get("id", demand.options.get("id")),
                demand.src,
                demand.dst,
                output.rate(demand.rate),
                outcome(result),
            )
            for demand, result in zip(demands, results, strict=True)
        ],
    )
    accepted = sum("code" not in result for result in results)
    output.say()
    output.say(f"{accepted:,} of {output.count(len(results), 'demand')} accepted.", bold=True)
    if dry_run:
        output.say(flow_views.DRY_RUN)
