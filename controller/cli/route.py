"""``fitroute route``."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from controller.api import shapes
from controller.cli import file_options, options, output, request_options
from controller.cli.failures import Status
from controller.cli.names import Names, names_of
from controller.client import Client
from topology.request_fields import ROUTE_FIELDS, Kind

_NO_LIMITS = (Kind.CHOICE, Kind.FLAG, Kind.MOMENT, Kind.SECONDS)


@request_options.taking(ROUTE_FIELDS)
@file_options.with_source
def route(
    src: Annotated[str, typer.Argument(metavar="SRC", help="A switch, node or host.")],
    dst: Annotated[str, typer.Argument(metavar="DST", help="Likewise.")],
    rate: Annotated[
        int | None,
        typer.Argument(parser=options.read_rate, metavar="[RATE]", help="Such as 50M or 2.5G."),
    ] = None,
    *,
    given: dict[str, Any],
    view: Annotated[
        options.View, typer.Option(help="Count what is free now, or ignore reservations.")
    ] = options.View.available,
    k: Annotated[
        int | None,
        typer.Option(
            "-k", min=1, max=100, metavar="N", help="List the N shortest routes that fit."
        ),
    ] = None,
    source: options.Source,
    as_json: options.Json = False,
) -> None:
    """Find the shortest route that fits a rate.

    It comes with the frontier: every worthwhile trade of hops for bandwidth. Nothing is reserved.
    """
    query: dict[str, Any] = {"src": src, "dst": dst, "view": view.value, **given}
    if rate is not None:
        query["rate"] = rate
    if k is not None:
        query["k"] = k
    answer = source.routes(**query) if isinstance(source, Client) else source.routes(query)
    names = names_of(source)
    if as_json:
        output.show_json(_with_names(answer, names))
    else:
        _show(answer, names, query)
    if answer["route"] is None:
        raise typer.Exit(Status.REFUSED)


def _with_names(answer: shapes.Routes, names: Names) -> dict[str, Any]:
    """A file's dpids are made up, so a script needs the names to make sense of them."""

    def named(found: Any) -> Any:
        if isinstance(found, list):
            return list(map(named, found))
        return found and {**found, "names": list(map(names.switch, found["switches"]))}

    return {key: found if key == "omitted" else named(found) for key, found in answer.items()}


def _show(answer: shapes.Routes, names: Names, query: Mapping[str, Any]) -> None:
    found, frontier, rate = answer["route"], answer["frontier"], query.get("rate", 1)
    asked = f"{names.node(query['src'])} to {names.node(query['dst'])}"
    if "rate" in query:
        asked += f" at {output.rate(rate)}"
    if found is None:
        output.say(f"{asked}: {_why_not(answer, query)}", bold=True)
    else:
        output.say(
            f"{asked}: {names.path(found)} ({output.count(found['hops'], 'hop')})", bold=True
        )

    def verdict(each: shapes.Route) -> str:
        if (each["bottleneck_bps"] or rate) < rate:
            return "too narrow"
        return "wide enough" if query.get("protect") else "fits"  # it may have no backup

    rows = [(verdict(each), each) for each in frontier if not found or not _alike(each, found)]
    if found:
        rows.append(("chosen", found))
    rows.sort(key=lambda row: row[1]["hops"])
    if shortest := answer.get("routes"):
        rows = [("chosen" if each == found else "fits", each) for each in shortest]
    if backup := answer.get("backup"):
        rows.append(("backup", backup))
    has_latencies = any(each["latency_ms"] for _, each in rows)
    is_within_one_switch = found is not None and found["bottleneck_bps"] is None
    if rows and not is_within_one_switch:
        output.say()
        output.show_table(
            ("Route", ">Hops", ">Bottleneck", ">Latency", ">Cost", "Path"),
            [
                (
                    note,
                    each["hops"],
                    output.limit(each["bottleneck_bps"]),
                    output.milliseconds(each["latency_ms"]) if has_latencies else None,
                    f"{each['cost']:g}" if query.get("metric") == "cost" else None,
                    names.path(each),
                )
                for note, each in rows
            ],
        )
    if found and not found["verified"]:
        output.say()
        output.say("The route is unverified: the capacity of one of its links is only a claim.")
    if "omitted" in answer:
        output.say()
        output.say("There may be wider routes: the search for them would take too long.")


def _alike(a: shapes.Route, b: shapes.Route) -> bool:
    return (a["hops"], a["bottleneck_bps"]) == (b["hops"], b["bottleneck_bps"])


def _why_not(answer: shapes.Routes, query: Mapping[str, Any]) -> str:
    limits = (x for x in ROUTE_FIELDS if x.name in query and x.kind not in _NO_LIMITS)
    flags = " and ".join(f"--{request_options.option_name(each)}" for each in limits)
    within = f" within {flags}" if flags else ""
    if "omitted" in answer:
        return f"no route{within} fits."
    if not (frontier := answer["frontier"]):
        causes = "barred, broken or full" if flags else "broken or full"
        return f"no route{within}. Every path is {causes}."
    most = frontier[-1]["bottleneck_bps"] or 0
    if query.get("protect") and most >= query.get("rate", 1):
        kind = {"switches": "switch", "risks": "risk"}.get(query.get("disjoint", ""), "link")
        return f"no route{within} has a {kind}-disjoint backup with room."
    return f"no route{within} fits. The widest carries {output.limit(most)}."
