"""``fitroute queues``: giving this machine's switch ports a queue for flows."""

import os
from typing import Annotated

import typer

from controller.cli import options, output
from controller.cli.failures import Failure

app = typer.Typer(help="Give switch ports a queue for flows.", no_args_is_help=True)


@app.command()
def setup(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Switches or ports. By default, all of them."),
    ] = None,
    rate: Annotated[
        str | None, typer.Option(metavar="RATE", help="Shape the ports that have no shaper.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Put back what was there before.")] = False,
    as_json: options.Json = False,
) -> None:
    """Give the ports of this machine's Open vSwitch a queue for flows, and one for the rest.

    It needs root, and is safe to repeat. A port that gets none keeps its meter.
    """
    from controller.queues import setup as queues

    bps = None if rate is None else _rate(rate)
    if undo and bps:
        raise Failure("invalid_request", "--undo takes no --rate.")
    if os.geteuid():
        raise Failure("forbidden", "Only root may change traffic control: run this with sudo.")
    try:
        ports = queues.undo(names or ()) if undo else queues.set_up(names or (), bps)
    except queues.UnknownName as error:
        detail = f"Open vSwitch has no switch, and no port with a Linux interface, called {error}."
        raise Failure("unknown_port", detail) from None
    except queues.NoSwitch as error:
        raise Failure("switch_unavailable", f"Open vSwitch does not answer: {error}") from None
    except OSError as error:
        state = "Some queues may be left" if undo else "Nothing has changed"
        raise Failure("cannot_write", f"{error}. {state}.") from None
    if not undo and not any(each.rate_bps for each in ports):
        reasons = {each.reason: each.port for each in reversed(ports)}
        said = "; ".join(f"{port}: {reason}" for reason, port in reversed(reasons.items()))
        advice = " Give a --rate." if queues.UNSHAPED in reasons else ""
        detail = f"No port can have queues ({said or 'there is none'}).{advice}"
        raise Failure("no_queues", detail, ports=[each._asdict() for each in ports])
    if as_json:
        output.show_json({"ports": [each._asdict() for each in ports]})
    elif undo:
        output.say(f"Took the queues from {output.count(len(ports), 'port')}.")
    else:
        rows = ((x.switch, x.port, output.limit(x.rate_bps), x.reason) for x in ports)
        output.show_table(["Switch", "Port", ">Queues at", "No queues, since"], rows)


def _rate(text: str) -> int:
    from controller.queues.setup import RATES
    from topology.rates import format_rate, parse_rate

    try:
        bps = parse_rate(text)
    except ValueError as error:
        raise Failure("invalid_request", f"--rate: {error}") from None
    if not RATES[0] <= bps <= RATES[1]:
        least, most = map(format_rate, RATES)
        raise Failure("invalid_request", f"--rate must be from {least} to {most}.")
    return bps
