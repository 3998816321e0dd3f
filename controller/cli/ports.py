"""``fitroute ports``: the VLANs of host ports."""

from typing import Annotated

import typer

from controller.api import shapes
from controller.cli import options, output
from controller.cli.failures import Failure
from controller.cli.maintenance import find_ports
from controller.cli.names import network_of
from controller.client import Client
from controller.model.elements import Port, format_dpid
from controller.model.network import Network
from controller.model.vlans import PortVlans, parse_vlans

app = typer.Typer(help="Show and set the VLANs of host ports.", no_args_is_help=True)

HostPort = Annotated[str, typer.Argument(metavar="PORT", help="A switch's port, such as s3:2.")]


@app.command("list")
@options.with_client
def list_ports(client: Client, as_json: options.Json = False) -> None:
    """List the ports that have VLANs of their own. Every other port carries all."""
    ports = client.vlans()["ports"]
    if as_json:
        output.show_json({"ports": ports})
    elif not ports:
        output.say("Every port carries every VLAN.")
    else:
        network = network_of(client.topology())
        rows = [
            (_name(network, x), x["mode"], x["vlans"], x["native"] or None, x["source"])
            for x in ports
        ]
        output.show_table(["Port", "Mode", "VLANs", "Native", "Source"], rows)


@app.command("set")
@options.with_client
def set_vlans(
    port: HostPort,
    client: Client,
    access: Annotated[
        int | None, typer.Option(metavar="VLAN", help="Carry this one VLAN, without tags.")
    ] = None,
    trunk: Annotated[
        str | None,
        typer.Option(metavar="VLANS", help="Carry these with tags: 10,20-29. 0 is for untagged."),
    ] = None,
    native: Annotated[
        int | None, typer.Option(metavar="VLAN", help="On a trunk, carry this one without tags.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Make a host port an access port or a trunk."""
    if (access is None) == (trunk is None):
        raise Failure("invalid_request", "Give either --access VLAN or --trunk VLANS.")
    network, found = _find(client, port)
    switch = format_dpid(found.dpid)
    answer = client.set_vlans(switch, found.port, access=access, trunk=trunk, native=native)
    if as_json:
        output.show_json(answer)
    else:
        vlans = PortVlans(answer["mode"], answer["native"], parse_vlans(answer["vlans"]))
        output.say(f"{network.name_port(found)} is {vlans}.")


@app.command("unset")
@options.with_client
def remove_vlans(port: HostPort, client: Client, as_json: options.Json = False) -> None:
    """Go back to the VLANs in Open vSwitch's database, or else to all."""
    network, found = _find(client, port)
    client.remove_vlans(format_dpid(found.dpid), found.port)
    if as_json:
        output.show_json({"removed": [network.name_port(found)]})
    else:
        output.say(f"No VLANs are set for {network.name_port(found)}.")


def _find(client: Client, text: str) -> tuple[Network, Port]:
    network, ports = find_ports(client, text)
    if len(ports) > 1:
        raise Failure("invalid_request", f"{text} is a link. Name a host's port, such as s3:2.")
    return network, ports[0]


def _name(network: Network, port: shapes.Port) -> str:
    return network.name_port(Port(int(port["dpid"], 16), port["port"]))
