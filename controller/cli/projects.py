"""``fitroute projects``: the groups that share the network, their limits and their tokens."""

from typing import Annotated, Any

import typer

from controller.api import project_shapes as shapes
from controller.cli import options, output
from controller.cli.failures import Failure
from controller.client import Client

app = typer.Typer(
    help="Share the network: projects, their limits and tokens.", no_args_is_help=True
)

Name = Annotated[str, typer.Argument(metavar="NAME")]
MaxRate = Annotated[
    int | None,
    typer.Option(
        metavar="RATE", parser=options.read_rate, help="For all its flows together, at any moment."
    ),
]
MaxPriority = Annotated[
    int | None, typer.Option(metavar="N", help="The highest that it may use. At first, 0.")
]
Hosts = Annotated[
    list[str] | None,
    typer.Option(
        "--hosts",
        metavar="HOSTS",
        help="Only these: names, IP addresses, prefixes or MACs, with commas between.",
    ),
]


def _limits(rate: int | None, priority: int | None, hosts: list[str] | None) -> dict[str, Any]:
    listed = hosts and [x.strip() for each in hosts for x in each.split(",") if x.strip()]
    given = {"max_rate": rate, "max_priority": priority, "hosts": listed}
    return {name: value for name, value in given.items() if value is not None}


def _hosts(project: shapes.Project) -> str:
    return "any" if project["hosts"] is None else ", ".join(project["hosts"]) or "none"


def _show(project: shapes.Project, *, as_json: bool) -> None:
    if as_json:
        output.show_json(project)
        return
    used, peak = output.rate(project["used_bps"]), output.rate(project["peak_bps"])
    token = project.get("token") or (None if project["has_token"] else "revoked")
    output.say(f"Project {project['name']}", bold=True)
    output.show_fields(
        [
            ("Max rate", output.limit(project["max_rate_bps"]) or "no limit"),
            (
                "In use",
                f"{used} now, and {peak} at its peak, by {output.count(project['flows'], 'flow')}",
            ),
            ("Max priority", str(project["max_priority"])),
            ("Hosts", _hosts(project)),
            ("Token", token),
        ]
    )
    if "token" in project:
        output.complain("note", "The token is shown only now. Its users set it as FITROUTE_TOKEN.")


@app.command()
@options.with_client
def add(
    name: Name,
    client: Client,
    max_rate: MaxRate = None,
    max_priority: MaxPriority = None,
    hosts: Hosts = None,
    as_json: options.Json = False,
) -> None:
    """Make a project, and print its token."""
    _show(client.add_project(name, **_limits(max_rate, max_priority, hosts)), as_json=as_json)


@app.command("list")
@options.with_client
def list_projects(client: Client, as_json: options.Json = False) -> None:
    """List the projects, with what each uses."""
    projects = client.projects()
    if as_json:
        output.show_json({"projects": projects})
    elif not projects:
        output.say("There are no projects.")
    else:
        headings = ("Name", ">Flows", ">In use", ">Peak", ">Max rate", ">Max priority", "Token")
        rows = [
            (
                *(x["name"], x["flows"], output.rate(x["used_bps"]), output.rate(x["peak_bps"])),
                *(output.limit(x["max_rate_bps"]), x["max_priority"]),
                *(None if x["has_token"] else "revoked", _hosts(x)),
            )
            for x in projects
        ]
        output.show_table((*headings, "Hosts"), rows)


@app.command()
@options.with_client
def show(
    client: Client,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Default: the token's own project.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Show a project's limits, and what it uses."""
    project = client.whoami()["project"]
    if name is not None and not (project and project["name"] == name):
        project = client.project(name)
    if project is None:
        raise Failure("invalid_request", "This token is no project's. Give a project's NAME.")
    _show(project, as_json=as_json)


@app.command()
@options.with_client
def change(
    name: Name,
    client: Client,
    max_rate: MaxRate = None,
    max_priority: MaxPriority = None,
    hosts: Hosts = None,
    any_rate: Annotated[bool, typer.Option("--any-rate", help="Lift --max-rate.")] = False,
    any_host: Annotated[bool, typer.Option("--any-host", help="Lift --hosts.")] = False,
    as_json: options.Json = False,
) -> None:
    """Change a project's limits. Limits that its flows would break are refused."""
    limits = _limits(max_rate, max_priority, hosts)
    lifted = {
        x: None for x, is_lifted in (("max_rate", any_rate), ("hosts", any_host)) if is_lifted
    }
    if limits.keys() & lifted.keys():
        raise Failure("invalid_request", "Either set a limit or lift it, but not both.")
    if not limits and not lifted:
        raise Failure("invalid_request", "Say what to change, as with --max-rate 1G.")
    _show(client.change_project(name, **limits, **lifted), as_json=as_json)


@app.command()
@options.with_client
def token(name: Name, client: Client, as_json: options.Json = False) -> None:
    """Give a project a new token. The old one stops working at once."""
    _show(client.replace_token(name), as_json=as_json)


@app.command()
@options.with_client
def revoke(name: Name, client: Client, as_json: options.Json = False) -> None:
    """Leave a project without a token. Its flows stay."""
    client.revoke_token(name)
    if as_json:
        output.show_json({"revoked": [name]})
    else:
        output.say(f"Project {name} has no token. `fitroute projects token {name}` gives it one.")


@app.command()
@options.with_client
def remove(
    name: Name,
    client: Client,
    with_flows: Annotated[bool, typer.Option("--with-flows", help="Remove its flows too.")] = False,
    as_json: options.Json = False,
) -> None:
    """Remove a project. One that has flows is refused, unless they are to go too."""
    client.remove_project(name, with_flows=with_flows)
    if as_json:
        output.show_json({"removed": [name]})
    else:
        output.say(f"Project {name} is removed.")
