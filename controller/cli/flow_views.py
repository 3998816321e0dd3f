"""Flows as people read them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from controller.api import shapes
from controller.cli import output
from controller.cli.failures import reworded
from controller.cli.names import Names
from topology.request_fields import SHOWN_FIELDS, Kind

DRY_RUN = "Dry run: nothing was changed."
_SHOWN_IN_OTHER_LINES = ("min_rate", "max_rate", "protect")


def show_flows(flows: Sequence[shapes.Flow], names: Names) -> None:
    output.show_table(
        ("Id", "Project", "From", "To", ">Rate", ">Measured", ">Priority", "State", "Path"),
        [
            (
                flow["id"],
                flow["project"],
                names.end(flow["src"]),
                names.end(flow["dst"]),
                f"{'auto ' if flow['auto'] else ''}{output.rate(flow['rate_bps'])}",
                output.rate(flow["measured"]["rate_bps"]) if flow["measured"] else None,
                flow["priority"] or None,
                _state(flow),
                names.path(flow["route"]),
            )
            for flow in flows
        ],
    )
    for flow in flows:
        if hint := flow["hint"]:
            output.say(f"Flow {flow['id']}: {hint}")


def show_flow(flow: shapes.Flow, names: Names, *, as_json: bool, dry_run: bool = False) -> None:
    if as_json:
        output.show_json(flow)
        return
    rate = output.rate(flow["rate_bps"])
    if flow["auto"]:
        least, most = output.rate(flow["min_rate_bps"]), output.rate(flow["max_rate_bps"])
        rate = f"{rate} now; auto, from {least} to {most}"
    is_active, start, yields = flow["state"] == "active", flow["start_at"], flow["yields_at"]
    notes = {
        "not confirmed by the switches": not flow["confirmed"] and not dry_run,
        "not held to its rate: its switch has no meter for it": flow["reserve"]
        and not flow["policed"],
        "reserves nothing": not flow["reserve"],
    }
    state = [_state(flow), *(note for note, holds in notes.items() if holds and is_active)]
    src, dst = names.end(flow["src"]), names.end(flow["dst"])
    output.say(f"Flow {flow['id']}: {src} to {dst}", bold=True)
    output.show_fields(
        [
            ("State", "; ".join(state)),
            ("Reason", flow["detail"] and reworded(flow["detail"])),
            ("Hint", flow["hint"]),
            ("Rate", rate),
            ("Route", _route(flow["route"], names)),
            ("Backup", _route(flow["backup"], names)),
            *(("Stretch", f"{x['src']} to {x['dst']}") for x in _stretches(flow["route"])),
            ("Match", ", ".join(f"{name} {value}" for name, value in flow["match"].items())),
            *_requested(flow, names),
            (
                "Delivery",
                describe_delivery(flow["delivery"], names) if is_active and not dry_run else None,
            ),
            ("Measured", describe_measured(flow["measured"])),
            ("Measured back", describe_measured(flow["reverse_measured"])),
            ("Revision", not dry_run and flow["revision"]),
            ("Created", not dry_run and output.local_time(flow["created_at"])),
            ("Starts", start and output.local_time(start)),
            ("Expires", flow["expires_at"] and output.local_time(flow["expires_at"])),
            *(
                ("Then", f"{names.path(x['route'])} from {output.local_time(x['at'])}")
                for x in flow["moves"]
            ),
            ("Yields", yields and f"{output.local_time(yields)}, to a booking or to maintenance"),
            *(("Moves", f"{x['id']} to {names.path(x['route'])}") for x in flow.get("moved", ())),
            *(("Displaces", describe_displaced(x, names)) for x in flow.get("displaced", ())),
        ]
    )
    if dry_run:
        output.say(DRY_RUN)


def describe_displaced(flow: shapes.Displaced, names: Names) -> str:
    path = names.path(flow["route"])
    if yields := flow["yields_at"]:
        return f"{flow['id']}, which has {path} only until {output.local_time(yields)}"
    return f"{flow['id']}, which {f'moves to {path}' if path else 'waits'}"


def _requested(flow: Mapping[str, Any], names: Names) -> Iterator[tuple[str, str | None]]:
    """A label and a text for each field that the request set."""
    for field in SHOWN_FIELDS:
        value = flow[field.shown_as]
        if value in (None, [], field.default) or field.name in _SHOWN_IN_OTHER_LINES:
            continue
        label = field.name.removesuffix("_ms").replace("_", " ").capitalize()
        if field.kind is Kind.NAMES:
            value = list(map(names.node, value))
        yield label, _text(field.kind, value)


def _text(kind: Kind, value: Any) -> str | None:
    match kind:
        case Kind.RATE:
            return output.rate(value)
        case Kind.MILLISECONDS:
            return output.milliseconds(value)
        case Kind.NAMES | Kind.IDS:
            return ", ".join(value)
        case Kind.FLAG:
            return "yes" if value else "no"
    return str(value)


def _state(flow: shapes.Flow) -> str:
    if flow["state"] == "scheduled":
        return f"scheduled for {output.local_time(flow['start_at'] or flow['created_at'])}"
    if flow["state"] != "active":
        return f"{flow['state']} ({flow['reason']})"
    notes = ["protected" if flow["protected"] else "no backup"] if flow["protect"] else []
    notes += [flow["delivery"]["state"]] if flow["delivery"]["where"] else []
    return ", ".join(["active", *notes])


def describe_delivery(delivery: shapes.Delivery, names: Names) -> str:
    if (where := delivery["where"]) is None:
        return delivery["state"]
    lost = f"{delivery['loss']:.0%} of its packets" if delivery["loss"] else "its longest packets"
    if link := where["link"]:
        return f"{delivery['state']}: {lost} are lost on link {names.link(link)}"
    place = f"in switch {names.switch(where['switch'] or '')}, to another application's rule"
    return f"{delivery['state']}: {lost} are lost {place}: {where['rule']}"


def _route(route: shapes.Route | None, names: Names) -> str | None:
    if route is None:
        return None
    facts = (output.count(route["hops"], "hop"), output.milliseconds(route["latency_ms"] or None))
    doubt = "" if route["verified"] else ", unverified"
    return f"{names.path(route)} ({', '.join(filter(None, facts))}{doubt})"


def _stretches(route: shapes.Route | None) -> list[shapes.Stretch]:
    return route.get("stretches", []) if route else []


def describe_measured(measured: shapes.Measured | None) -> str | None:
    if measured is None:
        return None
    facts = [output.rate(measured["rate_bps"])]
    if measured["dropped_bps"]:
        facts.append(f"dropping {output.rate(measured['dropped_bps'])}")
    facts.append(f"{output.count(measured['dropped_packets'], 'packet')} dropped in all")
    return "; ".join(filter(None, facts))
