"""``fitroute inspect``."""

from collections.abc import Callable
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import file_options, files, options, output
from controller.cli.failures import Failure

if TYPE_CHECKING:
    from topology.formats import Reading


@file_options.taking((*file_options.OF_NETWORK, "matrix"))
def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file or an example; - is stdin.")],
    demands: Annotated[bool, typer.Option("--demands", help="Read it as demands.")] = False,
    reading: file_options.Reading = file_options.AS_IT_SAYS,
    as_json: options.Json = False,
) -> None:
    """Show what is understood of a file, and every guess made."""
    demands = demands or "matrix" in reading
    if demands and (unfit := [name for name in reading if name not in file_options.OF_DEMANDS]):
        detail = f"{options.flag_of(unfit[0], reading)} is for a network, not for demands."
        raise Failure("invalid_request", detail)
    found = files.describe(file, reading, demands=demands)
    if as_json:
        output.show_json(asdict(found))
        return
    output.show_fields(
        [
            ("Format", found.format),
            ("Nodes", f"{found.nodes:,}"),
            ("Demands", f"{found.demands:,}") if demands else ("Links", _links(found)),
            ("Matrices", f"{found.matrices:,}" * (found.matrices > 1)),
            ("Units", ", ".join(found.units)),
            ("Capacity", _range(found.capacity_bps, output.rate)),
            ("Delay", _range(found.delay_ms, output.milliseconds)),
            ("Cost", _range(found.cost, "{:,g}".format)),
            ("Rate", _range(found.rate_bps, output.rate)),
            *(("" if n else "Guesses", x) for n, x in enumerate(found.guesses or ["none"])),
        ]
    )


def _links(found: "Reading") -> str:
    counts = {"two-way": found.two_way_links, "one-way": found.one_way_links}
    return (
        " and ".join(f"{count:,} {direction}" for direction, count in counts.items() if count)
        or "none"
    )


def _range(ends: tuple[Any, Any] | None, show: Callable[[Any], str | None]) -> str:
    return " to ".join(dict.fromkeys(str(show(end)) for end in ends or ()))
