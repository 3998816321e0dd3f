"""``fitroute monitor``."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Annotated, NamedTuple

import typer

from controller.api import shapes
from controller.cli import files, options, output
from controller.cli.failures import Failure, Status
from controller.cli.names import names_of
from controller.client import ApiError, Client
from topology.times import parse_span

_SHORTEST_INTERVAL = 0.1
_INTERVAL = 0.5
"""Half the controller's default, so that no reading is missed."""


class Sample(NamedTuple):
    at: str
    kind: str
    name: str
    src: str
    dst: str
    rate_bps: int
    bytes: int
    dropped_packets: int
    reserved_bps: int
    capacity_bps: int | None


def _read_span(text: str) -> float:
    try:
        seconds = parse_span(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if not seconds >= _SHORTEST_INTERVAL:
        raise typer.BadParameter(f"write at least {_SHORTEST_INTERVAL}s, not {text!r}")
    return seconds


@options.with_client
def monitor(
    csv: options.CsvFile = None,
    interval: Annotated[
        float | None,
        typer.Option(parser=_read_span, metavar="LENGTH", help="Ask this often. Default: 0.5s."),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(parser=_read_span, metavar="LENGTH", help="Stop then, and not at Ctrl-C."),
    ] = None,
    *,
    client: Client,
) -> None:
    """Log the links' and the flows' counters.

    Each reading that the controller takes gives one row, with its time, its rate and the totals.

    rate_bps is the mean since the reading before. bytes and dropped_packets start again from 0 when
    a port or its queue is made anew. A Linux queue's drops count only for switches on the
    controller's machine.
    """
    files.check_target(csv)
    rounds = _rounds(client, interval or _INTERVAL, duration or math.inf)
    first = next(rounds)  # a wrong URL must not empty the file
    with suppress(KeyboardInterrupt):
        if csv is not None:
            files.log_csv(csv, Sample._fields, chain([first], rounds))
        else:
            for samples in filter(None, chain([first], rounds)):
                _show(samples)


def _rounds(client: Client, interval: float, duration: float) -> Iterator[list[Sample]]:
    """Yield the readings that are new each time. A restart or a takeover only leaves a gap."""
    end = time.monotonic() + duration
    latest: set[tuple[str, ...]] | None = None
    url, is_away = client.url, False
    while True:
        began = time.monotonic()
        try:
            samples = list(_samples(client))
        except ApiError as error:
            failure = Failure.of(error)
            if latest is None or began >= end or failure.status != Status.UNAVAILABLE:
                raise
            if not is_away:
                output.complain("warning", f"{failure} Trying again.")
            client.url, is_away = url, True  # it may be the standby that now leads
        else:
            yield sorted(each for each in samples if each[:3] not in (latest or ()))
            latest, is_away = {each[:3] for each in samples}, False
        if began >= end:
            return
        time.sleep(max(min(began + interval, end) - time.monotonic(), 0))


def _samples(client: Client) -> Iterator[Sample]:
    topology = client.topology()
    names = names_of(client, topology)
    for link in topology["links"]:
        if counted := link["measured"]:
            src, dst = names.switch(link["src"]["dpid"]), names.switch(link["dst"]["dpid"])
            limits = link["reserved_bps"], link["capacity_bps"]
            yield Sample(
                counted["at"], "link", names.link(link), src, dst, *_figures(counted), *limits
            )
    for flow in client.flows("active"):
        src, dst = names.end(flow["src"]), names.end(flow["dst"])
        for kind, metered, ends, rate in (
            ("flow", flow["measured"], (src, dst), flow["rate_bps"]),
            ("reverse", flow["reverse_measured"], (dst, src), flow["reverse_rate_bps"] or 0),
        ):
            if metered:
                yield Sample(metered["at"], kind, flow["id"], *ends, *_figures(metered), rate, None)


def _figures(counted: shapes.Counted) -> tuple[int, int, int]:
    return counted["rate_bps"], counted["bytes"], counted["dropped_packets"]


def _show(samples: list[Sample]) -> None:
    output.show_table(
        ("Time", "Kind", "Name", ">Rate", ">Reserved", ">Bytes", ">Dropped"),
        [
            (
                output.local_time(x.at),
                x.kind,
                x.name,
                output.rate(x.rate_bps),
                output.rate(x.reserved_bps),
                f"{x.bytes:,}",
                f"{x.dropped_packets:,}",
            )
            for x in samples
        ],
    )
    print(flush=True)
