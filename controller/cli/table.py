"""``fitroute table``."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import chain, islice
from typing import Annotated, Any, NamedTuple, TypeAlias

import typer

import topology
from controller.cli import file_options, files, options, output
from controller.cli.failures import Failure
from controller.cli.names import names_of, network_of
from controller.client import Client
from controller.model.elements import format_dpid
from controller.model.names import find_switch

Paths: TypeAlias = Callable[[int, int], list[tuple[Sequence[Any], float]]]

_ALIGNED_ROWS = 10_000
"""A longer table is printed as it is made, in columns as wide as any name."""


class Entry(NamedTuple):
    src: str
    dst: str
    hops: int
    bottleneck_bps: int
    path: list[str]


@file_options.taking(file_options.OF_NETWORK)
def table(
    src: Annotated[
        str | None, typer.Option("--from", metavar="SWITCH", help="Only this source.")
    ] = None,
    dst: Annotated[
        str | None, typer.Option("--to", metavar="SWITCH", help="Only this destination.")
    ] = None,
    trade_offs: Annotated[
        bool, typer.Option("--trade-offs", help="Only the pairs with more than one entry.")
    ] = False,
    csv: options.CsvFile = None,
    network: options.NetworkFile = None,
    reading: file_options.Reading = file_options.AS_IT_SAYS,
    url: options.Url = None,
    token: options.Token = None,
    ca_file: options.CaFile = None,
    as_json: options.Json = False,
) -> None:
    """Show the shortest paths for all pairs and all rates.

    A pair has a row for each path that is wider than every shorter one. The table is over
    capacities: reservations do not count.
    """
    options.one_format(as_json, csv)
    files.check_target(csv, network)
    source = options.open_source(url, token, ca_file, network, reading)
    if isinstance(source, Client):
        found = source.topology()
        known, names = network_of(found, only_up=True), names_of(source, found)
        name = {dpid: names.switch(format_dpid(dpid)) for dpid in known.switches}
        ends = [None if text is None else find_switch(known, text) for text in (src, dst)]
    else:
        known = source.network
        name = {dpid: known.name(dpid) for dpid in known.switches}
        ends = [None if text is None else source.network.find(text) for text in (src, dst)]
    with output.progress("Filling the table"):
        paths = _paths(known.snapshot(), *ends)
    sources, targets = (list(known.switches) if end is None else [end] for end in ends)
    count = 0

    def entries() -> Iterator[Entry]:
        nonlocal count
        # A bar would be drawn among the rows of a table that goes to the same terminal.
        is_shown = not sys.stdout.isatty() or (csv not in (None, "-") and not as_json)
        with output.progress("Listing", len(sources)) if is_shown else nullcontext() as advance:
            for a in sources:
                for b in targets:
                    routes = paths(a, b) if a != b else []
                    for nodes, capacity in routes if len(routes) > 1 or not trade_offs else ():
                        count += 1
                        path = [name[node] for node in nodes]
                        yield Entry(name[a], name[b], len(path) - 1, int(capacity), path)
                if advance:
                    advance()

    if csv is not None:
        rows = ((x.src, x.dst, x.hops, x.bottleneck_bps, " > ".join(x.path)) for x in entries())
        files.write_csv(csv, Entry._fields, rows, is_ascii=all(map(str.isascii, name.values())))
    if as_json:
        _show_json(entries())
    elif csv is None:
        _show(entries(), name.values())
    elif csv != "-":
        output.say(f"Wrote {output.count(count, 'row')} to {csv}.")


def _paths(net: topology.Network, src: int | None, dst: int | None) -> Paths:
    """Return a lookup of each frontier entry's nodes and capacity. One end needs no whole table."""
    if src is not None:
        row = topology.single_source(net, src)
        return lambda _, b: [(x.nodes, x.capacity) for x in row.routes(b)]
    if dst is not None:
        turned = topology.Network([(x.dst, x.src, x.capacity) for x in net.edges], net.nodes)
        column = topology.single_source(turned, dst)
        return lambda a, _: [(x.nodes[::-1], x.capacity) for x in column.routes(a)]
    try:
        whole = topology.all_pairs(net)
    except topology.TableTooLargeError:
        detail = "The table of this network is too large. Ask for a part, with --from or --to."
        raise Failure("too_large", detail) from None
    return lambda a, b: [(x.nodes, x.capacity) for x in whole.routes(a, b)]


def _show_json(entries: Iterator[Entry]) -> None:
    """Print what ``output.show_json`` would, an entry at a time."""
    print('{\n  "entries": [', end="")
    separator = ""
    for entry in entries:
        text = json.dumps(entry._asdict(), indent=2).replace("\n", "\n    ")
        print(f"{separator}\n    {text}", end="")
        separator = ","
    print("\n  ]\n}" if separator else "]\n}")


def _show(entries: Iterator[Entry], names: Iterable[str]) -> None:
    rows = (
        (x.src, x.dst, x.hops, output.limit(x.bottleneck_bps), " > ".join(x.path)) for x in entries
    )
    first = list(islice(rows, _ALIGNED_ROWS))
    if not first:
        output.say("The table has no such entries.")
    elif len(first) < _ALIGNED_ROWS:
        output.show_table(("From", "To", ">Hops", ">Bottleneck", "Path"), first)
    else:
        width = max(4, *map(len, names))
        headings = [("From", "To", "Hops", "Bottleneck", "Path")]
        for a, b, hops, rate, path in chain(headings, first, rows):
            output.say(f"{a:{width}}  {b:{width}}  {hops:>4}  {rate:>12}  {path}")
