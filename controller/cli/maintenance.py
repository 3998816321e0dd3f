"""``fitroute capacity``, ``drain``, ``undrain``, ``maintenance`` and ``forget``."""

from enum import StrEnum
from typing import Annotated, Any

import typer

from controller.api import shapes
from controller.cli import options, output, request_options
from controller.cli.failures import Failure, Status
from controller.cli.flow_views import DRY_RUN
from controller.cli.names import network_of
from controller.client import Client
from controller.model.elements import Port, Switch, format_dpid
from controller.model.names import find_parts, parse_dpid
from controller.model.network import Network
from controller.model.problems import Problem
from topology.request_fields import ROUTE_FIELDS

capacity = typer.Typer(help="Override the capacity of a port.", no_args_is_help=True)
windows = typer.Typer(
    help="List or cancel maintenance windows, which drain books.", no_args_is_help=True
)
_TIMES = [each for each in ROUTE_FIELDS if each.name in ("start_at", "end_at", "duration_s")]

Part = Annotated[
    str, typer.Argument(metavar="PART", help="A switch (s3), or a link (s3-s4, s3:2).")
]
Ports = Annotated[
    str, typer.Argument(metavar="PORT", help="A port (s3:2), or both ends of a link (s3-s4).")
]


class Direction(StrEnum):
    IN = "in"
    OUT = "out"


OneDirection = Annotated[
    Direction | None,
    typer.Option(help="Only what comes in at the port, or only what goes out of it."),
]


@capacity.command("set")
@options.with_client
def set_capacity(
    port: Ports,
    rate: Annotated[int, typer.Argument(parser=options.read_rate, metavar="RATE")],
    client: Client,
    direction: OneDirection = None,
    as_json: options.Json = False,
) -> None:
    """Use this capacity in place of the discovered one."""
    network, ports = find_ports(client, port, direction)
    answers = []
    for each in ports:
        answers.append(
            client.set_capacity(*_port(each), rate, direction.value if direction else None)
        )
        if not as_json:
            output.say(
                f"{_name(network, each)} has the capacity {output.limit(rate)}{_words(direction)}."
            )
    if as_json:
        output.show_json({"ports": answers})


@capacity.command("rm")
@options.with_client
def remove_capacity(
    port: Ports, client: Client, direction: OneDirection = None, as_json: options.Json = False
) -> None:
    """Go back to the discovered capacity."""
    network, ports = find_ports(client, port, direction)
    for each in ports:
        client.remove_capacity(*_port(each), direction.value if direction else None)
        if not as_json:
            output.say(f"{_name(network, each)} has no override{_words(direction)}.")
    if as_json:
        output.show_json({"removed": [_name(network, each) for each in ports]})


def _words(direction: Direction | None) -> str:
    return f" {direction.value}bound" if direction else ""


@options.with_client
def forget(link: Ports, client: Client, as_json: options.Json = False) -> None:
    """Forget a link that is down, or measure one that is up afresh.

    A link that is up loses its shortfall.
    """
    network, ports = find_ports(client, link)
    # One end of each cable is enough, and the other has no link afterwards.
    far_ends = {max(each) for each in network.capacity if all(end in ports for end in each)}
    ports = [each for each in ports if each not in far_ends]
    for each in ports:
        client.forget_link(*_port(each))
    if as_json:
        output.show_json({"forgotten": [_name(network, each) for each in ports]})
    else:
        output.say(f"{link} is forgotten if it was down, and is measured afresh if it is up.")


@request_options.taking(_TIMES)
@options.with_client
def drain(
    part: Part,
    *,
    given: dict[str, Any],
    earliest: Annotated[
        bool,
        typer.Option(
            "--earliest",
            help="Take the first window of this --duration, from --start on, in which every flow "
            "keeps its rate and its backup.",
        ),
    ] = False,
    dry_run: options.DryRun = False,
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Move the flows off a switch or link, for maintenance.

    With times, book a window: the flows move just before it, and return afterwards.
    The exit status is 1 if some flow cannot move.
    """
    if earliest and "duration_s" not in given:
        raise Failure("invalid_request", "--earliest needs --duration, the length of the window.")
    _, parts = _find(client, part)
    if given or dry_run:
        also = [":".join(map(str, _port(each))) for each in parts[1:] if isinstance(each, Port)]
        with output.progress("Planning detours"):
            answer = client.drain(
                *_part(parts[0]), dry_run=dry_run, earliest=earliest, also=also, **given
            )
    else:
        answer = _drain_now(client, parts)
    if as_json:
        output.show_json(answer)
    elif given or dry_run:
        _show_plan(part, answer, dry_run=dry_run)
    else:
        moved, stuck = answer["moved"], answer["stuck"]
        still = f", but {output.count(len(stuck), 'flow')} could not move" if stuck else ""
        output.say(f"{part} is drained{still}.", bold=True)
        output.show_fields([("Moved", ", ".join(moved) or "none"), ("Stuck", ", ".join(stuck))])
    if answer["stuck"]:
        raise typer.Exit(Status.REFUSED)


def _drain_now(client: Client, parts: list[int | Port]) -> shapes.Drain:
    with output.progress("Moving flows"):
        answers = [client.drain(*_part(each)) for each in parts]
        if len(parts) > 1:  # a flow may have moved from one parallel link to the next
            answers += [client.drain(*_part(each)) for each in parts]
    stuck = sorted({flow for answer in answers[-len(parts) :] for flow in answer["stuck"]})
    moved = sorted({flow for answer in answers for flow in answer["moved"]} - set(stuck))
    return {"moved": moved, "stuck": stuck}


def _show_plan(part: str, answer: shapes.Drain, *, dry_run: bool) -> None:
    window, when = answer.get("window"), "now"
    if window:
        when = f"from {output.local_time(window['start_at'])} until {_end_of(window)}"
    output.say(f"{part} {'would be' if dry_run else 'is to be'} drained {when}.", bold=True)
    output.show_fields(
        [
            ("Window", window and not dry_run and window["id"]),
            ("Move", ", ".join(answer["moved"]) or "none"),
            ("Lose their backup", ", ".join(answer.get("unprotected", ()))),
            ("Wait" if window else "Cannot move", ", ".join(answer["stuck"])),
        ]
    )
    if dry_run:
        output.say(DRY_RUN)


def _end_of(window: shapes.MaintenanceWindow) -> str:
    return output.local_time(window["end_at"]) if window["end_at"] else "further notice"


@windows.command("list")
@options.with_client
def list_windows(client: Client, as_json: options.Json = False) -> None:
    """List the windows that have not ended."""
    answer = client.maintenance()
    if as_json:
        output.show_json(answer)
    elif not answer["windows"]:
        output.say("No maintenance is booked.")
    else:
        rows = [
            (x["id"], x["name"], output.local_time(x["start_at"]), _end_of(x), x["state"])
            for x in answer["windows"]
        ]
        output.show_table(("Id", "Part", "From", "Until", "State"), rows)


@windows.command("rm")
@options.with_client
def cancel_window(
    window_id: Annotated[str, typer.Argument(metavar="ID")],
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Cancel a window, or end it early."""
    client.cancel_maintenance(window_id)
    if as_json:
        output.show_json({"removed": [window_id]})
    else:
        output.say(f"Window {window_id} is cancelled.")


@options.with_client
def undrain(part: Part, client: Client, as_json: options.Json = False) -> None:
    """Put a drained switch or link back in service, and cancel all its windows."""
    network, parts = _find(client, part)
    # Either end's drain closes a link, so both must go.
    far_ends = {link.dst for link in network.capacity if link.src in parts}
    parts += sorted(far_ends - set(parts))
    before = client.maintenance()["windows"]
    for each in parts:
        client.undrain(*_part(each))
    if as_json:
        output.show_json({"undrained": [_name(network, each) for each in parts]})
        return
    output.say(f"{part} is no longer drained.")
    left = {each["id"] for each in client.maintenance()["windows"]}
    for window in (each for each in before if each["id"] not in left):
        output.say(f"Window {window['id']}, until {_end_of(window)}, is cancelled.")


def _find(client: Client, text: str) -> tuple[Network, list[int | Port]]:
    network = network_of(client.topology())
    try:
        parts = find_parts(network, text)
    except Problem:
        # What was set for a switch can be undone by its dpid after the switch has gone.
        dpid = parse_dpid(text)
        if dpid is None and (dpid := parse_dpid(text.rpartition(":")[0])) is None:
            raise
        network.put_switch(Switch(dpid, format_dpid(dpid)))
        parts = find_parts(network, text)
    if not parts:
        raise Failure("unknown_endpoint", f"There is no link {text}. See `fitroute topology`.")
    return network, sorted(parts)


def find_ports(
    client: Client, text: str, direction: Direction | None = None
) -> tuple[Network, list[Port]]:
    network, parts = _find(client, text)
    if not (ports := [part for part in parts if isinstance(part, Port)]):
        raise Failure("invalid_request", f"{text} is a switch. Name its port, such as {text}:1.")
    if direction and len(parts) > 1:
        raise Failure("invalid_request", "With --direction, name one port, such as s3:2.")
    return network, ports


def _port(port: Port) -> tuple[str, int]:
    return format_dpid(port.dpid), port.port


def _part(part: int | Port) -> tuple[str, int | None]:
    return _port(part) if isinstance(part, Port) else (format_dpid(part), None)


def _name(network: Network, part: int | Port) -> str:
    return (
        f"{network.name(part.dpid)}:{part.port}" if isinstance(part, Port) else network.name(part)
    )
