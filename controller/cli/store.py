"""``fitroute store``: backups."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli import options, output
from controller.cli.failures import Failure

if TYPE_CHECKING:
    from controller.settings import Settings
    from controller.store import EtcdCredentials

app = typer.Typer(help="Back up the store, or fill it from a backup.", no_args_is_help=True)

_KEYS_SHOWN = 10

File = Annotated[str, typer.Argument(metavar="FILE")]
Location = Annotated[
    str | None,
    typer.Option(
        "--store",
        metavar="STORE",
        help="A SQLite path or etcd(s):// URL. Default: the controller's `store` setting.",
    ),
]
ConfigFile = Annotated[
    str | None,
    typer.Option(
        metavar="FILE", help="The controller's settings: the store, and etcd's credentials."
    ),
]


@app.command()
def export(
    file: File,
    salvage: Annotated[
        bool,
        typer.Option(
            "--salvage", help="Write what is left of a damaged SQLite store. It may lack changes."
        ),
    ] = False,
    store: Location = None,
    config_file: ConfigFile = None,
    as_json: options.Json = False,
) -> None:
    """Write every record to a file. A controller may be running."""
    from controller.store.backup import export_records

    with _located(store, config_file) as (location, credentials):
        records = export_records(location, file, credentials, salvage)
    if as_json:
        output.show_json({"store": location, "file": file, "records": records})
    else:
        output.say(f"Exported {output.count(records, 'record')} from {location} to {file}.")


@app.command("import")
def import_(
    file: File,
    replace: Annotated[
        bool, typer.Option("--replace", help="Discard the records that the store has.")
    ] = False,
    store: Location = None,
    config_file: ConfigFile = None,
    as_json: options.Json = False,
) -> None:
    """Fill the store from a file, whole or not at all.

    Stop every controller that uses the store first. Projects that the store has keep their
    present tokens.
    """
    from controller.store.backup import import_records
    from controller.store.project_records import check_limits, with_present_tokens
    from controller.store.records import read_records, record_checker

    def reconcile(backup: dict[str, str], present: dict[str, str]) -> dict[str, str]:
        saved = read_records(backup)
        check_limits(saved.projects, saved.flows, time.time())
        return with_present_tokens(saved.projects.values(), present)

    edited: list[str] = []
    with _located(store, config_file) as (location, credentials):
        check = record_checker()
        records = import_records(
            location, file, replace, check, credentials, edited.extend, reconcile
        )
    if edited:
        output.complain(
            "warning",
            f"{file} differs from what was exported in {output.count(len(edited), 'record')}: "
            f"{', '.join(edited[:_KEYS_SHOWN])}{', ...' if edited[_KEYS_SHOWN:] else ''}. "
            "Unless you edited it, it is damaged: import another backup with --replace.",
        )
    if as_json:
        output.show_json({"store": location, "file": file, "records": records, "edited": edited})
    else:
        output.say(f"Imported {output.count(records, 'record')} from {file} into {location}.")


@contextmanager
def _located(
    store: str | None, config_file: str | None
) -> Iterator[tuple[str, "EtcdCredentials | None"]]:
    from controller.store import EtcdCredentials, StoreError, default_location

    try:
        if store is not None and "://" not in store:  # SQLite needs no settings
            yield store, None
        else:
            settings = _settings(config_file)
            yield store or settings.store or default_location(), EtcdCredentials.of(settings)
    except StoreError as error:
        raise Failure("store_error", str(error)) from None


def _settings(config_file: str | None) -> "Settings":
    from oslo_config import cfg

    from controller.settings_file import SettingsError, explain, read_settings

    conf = cfg.ConfigOpts()
    try:
        arguments = [] if config_file is None else [f"--config-file={config_file}"]
        conf(arguments, default_config_files=[], default_config_dirs=[])
        return read_settings(conf)
    except (cfg.Error, SettingsError, OSError, UnicodeError) as error:
        raise Failure("invalid_file", f"Cannot read the settings: {explain(error)}") from None
