"""``fitroute topology`` and ``fitroute bottleneck``."""

import typer

from controller.api import shapes
from controller.cli import file_options, options, output
from controller.cli.failures import Status
from controller.cli.names import Names, names_of
from controller.client import Client


@file_options.with_source
def topology(source: options.Source, as_json: options.Json = False) -> None:
    """Show the switches, links and hosts.

    What --json prints can be saved, and given to --network later.
    """
    found = source.topology()
    if as_json:
        output.show_json(found)
        return
    names, is_live = names_of(source, found), isinstance(source, Client)
    sizes = [
        output.count(len(found["switches"]), "switch"),
        output.count(len(found["links"]), "one-way link"),
        *[output.count(len(found["hosts"]), "host")] * is_live,
    ]
    output.say(", ".join(sizes), bold=True)
    if names.has_ports:
        _show_switches(found["switches"], is_live)
    else:
        linked = {link[end]["dpid"] for link in found["links"] for end in ("src", "dst")}
        if alone := [each["name"] for each in found["switches"] if each["dpid"] not in linked]:
            output.say(f"Without links: {', '.join(alone)}")
    _show_links(found["links"], names, is_live)
    _show_hosts(found["hosts"], names)
    seen = {address for host in found["hosts"] for address in (host["mac"], *host["ips"])}
    named = found["host_names"]
    if unseen := [f"{name} ({x})" for x, name in named.items() if x not in seen]:
        output.say()
        output.say(f"Named, but not seen: {', '.join(unseen)}")


def _state(part: shapes.Switch | shapes.Link) -> str:
    return part["state"] + ", drained" * part["drained"]


def _capacity(rate: int, source: str) -> str | None:
    return "?" if source == "pending" else output.limit(rate)


def _host_capacity(host: shapes.Host) -> str | None:
    to = _capacity(host["capacity_bps"], host["capacity_source"])
    away = _capacity(host["capacity_in_bps"], host["capacity_in_source"])
    return to if to == away else f"{away} from, {to} to"


def _source(link: shapes.Link) -> str:
    is_claim = not link["verified"] and link["capacity_source"] != "pending"
    return link["capacity_source"] + ", unverified" * is_claim


def _if_unusual(mtus: list[int | None]) -> list[int | None]:
    """A column that would say 1500 throughout is left out."""
    return mtus if set(mtus) - {None, 1500} else [None] * len(mtus)


def _not_available(link: shapes.Link) -> str:
    amounts = {"short": link["shortfall_bps"], "held": link["held_bps"]}
    return "".join(f", {output.rate(rate)} {word}" for word, rate in amounts.items() if rate)


def _lack_of_meters(switch: shapes.Switch) -> str:
    if not switch["has_meters"]:
        return ", no meters"
    ports = switch["unpoliced_ports"]
    return f", no meter for port {', '.join(map(str, ports))}" if ports else ""


def _show_switches(switches: list[shapes.Switch], is_live: bool) -> None:
    if switches:
        output.say()
    output.show_table(
        ("Switch", "Dpid", "State"),
        [
            (x["name"], x["dpid"], _state(x) + _lack_of_meters(x))
            if is_live
            else (x["name"], x["dpid"], None)
            for x in switches
        ],
    )


def _show_links(links: list[shapes.Link], names: Names, is_live: bool) -> None:
    if links:
        output.say()
    output.show_table(
        (
            "From",
            "To",
            ">Capacity",
            "Source",
            "Isolation",
            ">Reserved",
            ">Load",
            ">Latency",
            ">MTU",
            "Risks",
            "State",
        ),
        [
            (
                names.port(link["src"]),
                names.port(link["dst"]),
                _capacity(link["capacity_bps"], link["capacity_source"]),
                _source(link) if is_live else None,
                link["isolation"] if is_live else None,
                output.rate(link["reserved_bps"] or None),
                output.rate(link["load_bps"]),
                output.milliseconds(link["latency_ms"]),
                mtu,
                " ".join(link["risks"]) or None,
                _state(link) + _not_available(link) if is_live else None,
            )
            for link, mtu in zip(links, _if_unusual([x["mtu"] for x in links]), strict=True)
        ],
    )


def _show_hosts(hosts: list[shapes.Host], names: Names) -> None:
    if hosts:
        output.say()
    output.show_table(
        (
            "Name",
            "Host",
            "Port",
            ">Capacity",
            ">MTU",
            "Isolation",
            ">Reserved from",
            ">Reserved to",
            "Addresses",
        ),
        [
            (
                host["name"],
                host["mac"],
                names.port(host),
                _host_capacity(host),
                mtu,
                host["isolation"],
                output.rate(host["reserved_in_bps"] or None),
                output.rate(host["reserved_out_bps"] or None),
                " ".join(host["ips"]) or None,
            )
            for host, mtu in zip(hosts, _if_unusual([x["mtu"] for x in hosts]), strict=True)
        ],
    )


@file_options.with_source
def bottleneck(source: options.Source, as_json: options.Json = False) -> None:
    """Show the rate that every pair of switches can have.

    It comes with the links that hold it down. Reservations do not count.
    """
    with output.progress("Finding the bottleneck"):
        found = source.bottleneck()
    names, pair = names_of(source), found["pair"]
    if as_json:
        links = [x[end]["dpid"] for x in found["links"] for end in ("src", "dst")]
        dpids = [pair["src"], pair["dst"], *links] if pair else []
        output.show_json({**found, "names": {dpid: names.switch(dpid) for dpid in dpids}})
    elif pair is None:
        output.say("There is no bottleneck: the network has fewer than two switches.")
    else:
        src, dst = names.switch(pair["src"]), names.switch(pair["dst"])
        if found["connected"]:
            output.say(f"The bottleneck is {output.limit(found['bottleneck_bps'])}.", bold=True)
            output.say(f"Every pair can have that, and {src} to {dst} can have no more.")
            output.say()
            output.show_table(("Links that set it",), [(names.link(x),) for x in found["links"]])
        else:
            output.say(f"The network is not connected: no path leads from {src} to {dst}.")
    if not found["connected"]:
        raise typer.Exit(Status.REFUSED)
