"""The command tree, and the one place where a failure becomes an exit status."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from controller.cli import (
    availability,
    events,
    experiment,
    flows,
    hosts,
    inspect_file,
    maintenance,
    mininet_plugin,
    monitor,
    network,
    optimize,
    output,
    plan,
    ports,
    projects,
    queues,
    route,
    store,
    table,
    traffic,
)
from controller.cli.failures import Failure, Status
from controller.client import ApiError
from controller.model.problems import Problem


def _failure(error: Failure | ApiError | Problem | MemoryError) -> Failure:
    if isinstance(error, MemoryError):
        error.__traceback__ = None  # which holds on to all that filled the memory
        return Failure("too_large", "Out of memory: this input needs more than is free.")
    return error if isinstance(error, Failure) else Failure.of(error)


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return sorted(self.commands, key=_ORDER.index)

    def invoke(self, ctx: Any) -> Any:
        try:
            try:
                return super().invoke(ctx)
            except (Failure, ApiError, Problem, MemoryError) as error:
                failure = _failure(error)
                if ctx.meta.get("json"):
                    output.show_json(failure.document)
                output.complain("error", failure)
                raise typer.Exit(failure.status) from None
            finally:
                sys.stdout.flush()
        except KeyboardInterrupt:
            raise typer.Exit(Status.INTERRUPTED) from None
        except OSError as error:
            # Python flushes stdout once more on its way out, which must not fail again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):
                raise typer.Exit(Status.BROKEN_PIPE) from None
            cause = f"{error.filename or 'Cannot write'}: {error.strerror}."
            output.complain("error", cause if error.strerror else error)
            raise typer.Exit(Status.CANNOT_WRITE) from None


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Try it without a controller: fitroute route s1 s2 40M --network ladder",
)
_ORDER = [
    *("serve", "route", "availability", "flows", "optimize", "traffic"),
    *("topology", "table", "bottleneck", "plan", "experiment", "inspect"),
    *("projects", "hosts", "ports", "capacity", "drain", "undrain", "maintenance", "forget"),
    *("events", "history", "monitor", "store", "queues", "mininet-plugin", "mininet-network"),
]


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"fitroute {version('fitroute')}")
        raise typer.Exit


@app.callback()
def fitroute(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Put each flow on the shortest path that fits its rate."""


@app.command()
def serve() -> None:
    """Run the controller. It takes ryu-manager's flags."""
    raise Failure("invalid_request", "Write serve first: fitroute serve [FLAGS].")


for _command in (
    route.route,
    availability.availability,
    optimize.optimize,
    traffic.traffic,
    network.topology,
    table.table,
    network.bottleneck,
    plan.plan,
    experiment.experiment,
    inspect_file.inspect,
    maintenance.drain,
    maintenance.undrain,
    maintenance.forget,
    events.events,
    events.history,
    monitor.monitor,
    mininet_plugin.mininet_plugin,
):
    app.command()(_command)
app.command(hidden=True)(mininet_plugin.mininet_network)
app.add_typer(flows.app, name="flows")
app.add_typer(maintenance.capacity, name="capacity")
app.add_typer(projects.app, name="projects")
app.add_typer(maintenance.windows, name="maintenance")
app.add_typer(hosts.app, name="hosts")
app.add_typer(ports.app, name="ports")
app.add_typer(store.app, name="store")
app.add_typer(queues.app, name="queues")


def run(arguments: Sequence[str]) -> None:
    """Run one command, and exit with its status."""
    sys.stdout = sys.stdout or io.TextIOWrapper(io.BytesIO())  # None if it was closed: >&-
    sys.stderr = sys.stderr or io.StringIO()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale lacks
    try:
        app(list(arguments), prog_name="fitroute")
    except Exception as error:
        # Python's own status would be 1, which scripts take for a refusal.
        sys.excepthook(type(error), error, error.__traceback__)
        output.complain("error", "This is a bug in fitroute. Please report it.")
        raise SystemExit(Status.BUG) from None
