"""``fitroute hosts``: naming hosts."""

from typing import Annotated

import typer

from controller.cli import options, output
from controller.cli.failures import Failure
from controller.client import Client
from controller.model.names import host_address

app = typer.Typer(help="Name hosts. `fitroute topology` lists them.", no_args_is_help=True)

Host = Annotated[
    str, typer.Argument(metavar="HOST", help="Its IP or MAC address, or the name that it has.")
]


@app.command()
@options.with_client
def name(
    host: Host,
    name: Annotated[str, typer.Argument(metavar="NAME")],
    client: Client,
    as_json: options.Json = False,
) -> None:
    """Let a name stand for a host's address, in routes, flows and demands files."""
    answer = client.name_host(_address(client, host), name)
    if as_json:
        output.show_json(answer)
    else:
        output.say(f"{answer['address']} is called {answer['name']}.")


@app.command()
@options.with_client
def unname(host: Host, client: Client, as_json: options.Json = False) -> None:
    """Take a host's name away. Its flows stay."""
    client.unname_host(address := _address(client, host))
    if as_json:
        output.show_json({"address": address, "name": None})
    else:
        output.say(f"{address} has no name.")


def _address(client: Client, text: str) -> str:
    """A name is looked up here, since a URL cannot hold every one."""
    names = client.topology()["host_names"]
    addresses = {name: address for address, name in names.items()}
    if address := host_address(text) or addresses.get(text):
        return address
    detail = f"No host is called {text}. Give its IP or MAC address: see `fitroute topology`."
    raise Failure("unknown_endpoint", detail, endpoint=text)
