"""A store's records as one JSON file: a backup, and the way from one store to another."""

import json
import os
import tempfile
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from itertools import starmap
from pathlib import Path
from typing import Any

from controller.store.contract import NewerRecordError, StoreError, differences
from controller.store.location import EtcdLocation, open_store, parse_location
from controller.store.members import EtcdCredentials
from controller.store.sqlite import files_of, read_file, salvage_file
from controller.store.sqlite.files import flush_folder
from controller.store.versions import FORMAT, too_new

__all__ = ["export_records", "import_records"]

_KIND = "fitroute-backup"
_USE_EXPORT = "Give a file that `fitroute store export` wrote."


def export_records(
    location: str,
    file: str | os.PathLike[str],
    credentials: EtcdCredentials | None = None,
    salvage: bool = False,
) -> int:
    """Write a snapshot of the store, which may be in use, and return the number of records.

    With ``salvage``, write what can still be read of a damaged SQLite store.
    """
    place, target = parse_location(location, credentials), _path(file)
    if isinstance(place, Path) and target in files_of(place):
        raise StoreError(f"{file} is part of the store itself. Export to another file.")
    if not salvage:
        records = _snapshot(place)
    elif isinstance(place, Path):
        records = salvage_file(place)
    else:
        raise StoreError("--salvage is for a SQLite store. For etcd, leave it out.")
    if records is None:
        raise StoreError(f"There is no store at {location}. Check the `store` setting.")
    checksums = {key: _checksum(value) for key, value in records.items()}
    document = {"format": _KIND, "version": FORMAT, "records": records, "checksums": checksums}
    try:
        _write_atomically(target, json.dumps(document, indent=1) + "\n")
    except OSError as error:
        raise StoreError(f"Cannot write {file}: {error.strerror}. Export elsewhere.") from error
    return len(records)


def import_records(
    location: str,
    file: str | os.PathLike[str],
    replace: bool = False,
    check: Callable[[str, str], None] | None = None,
    credentials: EtcdCredentials | None = None,
    on_edits: Callable[[list[str]], None] | None = None,
    reconcile: Callable[[dict[str, str], dict[str, str]], dict[str, str]] | None = None,
) -> int:
    """Make the store hold exactly the file's records, or change nothing. Return their number.

    ``check(key, value)`` sees every record before the store is opened, and rejects one by
    raising ValueError or StoreError. ``on_edits`` is given the keys of the records that were
    changed, added or removed since the export, if there are any: nothing can tell an edit from
    damage that leaves a valid record. ``reconcile(records, present)`` sees them all beside the
    store's own. It returns those to write differently, or rejects the file by raising ValueError.
    """
    records, checksums = _read(_path(file))
    for key, value in records.items():
        try:
            _check_text(key, value)
            if check:
                check(key, value)
        except NewerRecordError as error:
            raise StoreError(f"{file}: {error}") from error
        except (ValueError, StoreError) as error:
            raise StoreError(f"{file}: the record {key!r} is not valid: {error}") from error

    def require_room(present: dict[str, str] | None) -> None:
        if present and not replace and not all(starmap(_is_only_observed, present.items())):
            raise StoreError(
                f"The store at {location} is not empty. Import with --replace to discard its "
                f"records ({len(present):,})."
            )

    # Check first: leading would upgrade an older store, or stand by if etcd is out of reach.
    require_room(before := _snapshot(parse_location(location, credentials)))
    try:
        adjusted = reconcile(records, before or {}) if reconcile else {}
    except ValueError as error:
        raise StoreError(f"{file}: {error} Nothing was changed.") from error
    with closing(open_store(location, credentials=credentials)) as store:
        if store.campaign() is None:
            raise StoreError(
                f"Cannot take the lead of {location} from {store.leader() or 'its holder'}. "
                "Stop every controller that uses the store, check etcd's health, and import again."
            )
        require_room(present := store.load())
        store.commit(dict.fromkeys(present) | records | adjusted)
    if on_edits and checksums is not None:
        now = {key: _checksum(value) for key, value in records.items()}
        if edited := sorted(differences(checksums, now)):
            on_edits(edited)
    return len(records)


def _is_only_observed(key: str, text: str) -> bool:
    """Whether a controller writes such a record by merely running, with no user's doing in it."""
    if key.startswith("history/"):
        return all(x.get("actor") in (None, "controller") for x in json.loads(text) if x)
    return key.startswith("link/")


def _snapshot(place: Path | EtcdLocation) -> dict[str, str] | None:
    if isinstance(place, Path):
        return read_file(place)

    from controller.store.etcd import read_prefix  # Its HTTP client is slow to import.

    return read_prefix(place.members, place.prefix)


def _checksum(value: str) -> str:
    return f"{zlib.crc32(value.encode()):08x}"


def _path(file: str | os.PathLike[str]) -> Path:
    try:
        return Path(file).expanduser().resolve()
    except (OSError, RuntimeError, ValueError) as error:
        raise StoreError(f"Cannot follow the path {file}: {error}.") from error


def _write_atomically(target: Path, text: str) -> None:
    if target.exists() and not target.is_file():
        raise StoreError(f"{target} is not a regular file. Give the name of a file to write.")
    descriptor, name = tempfile.mkstemp(dir=target.parent, prefix=".fitroute-")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "w", encoding="ascii") as stream:
            os.fchmod(descriptor, 0o600)  # whatever the umask
            stream.write(text)
            stream.flush()
            os.fsync(descriptor)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    flush_folder(target.parent)


def _read(file: Path) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """The records, and their checksums if the file has those."""
    try:
        # Given bytes, json detects UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.
        document = json.loads(file.read_bytes(), object_pairs_hook=_without_repeats)
    except OSError as error:
        raise StoreError(f"Cannot read {file}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise StoreError(f"{file} is not UTF-8 or UTF-16 text. {_USE_EXPORT}") from error
    except (ValueError, RecursionError) as error:
        raise StoreError(
            f"{file} is cut short or is not valid JSON: {error}. {_USE_EXPORT}"
        ) from error
    if not isinstance(document, dict) or document.get("format") != _KIND:
        raise StoreError(f"{file} is not a fitroute backup. {_USE_EXPORT}")
    version, records = document.get("version"), document.get("records")
    if type(version) is not int or version < 1:
        raise StoreError(f'{file} has no whole number as its "version". {_USE_EXPORT}')
    if version > FORMAT:
        raise StoreError(too_new(str(file), version))
    if not isinstance(records, dict):
        raise StoreError(f'{file} has no object as its "records". {_USE_EXPORT}')
    checksums = document.get("checksums")
    if not isinstance(checksums, dict | None):
        raise StoreError(f'{file} has no object as its "checksums". {_USE_EXPORT}')
    return records, checksums


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"{key!r} appears more than once")
    return members


def _check_text(key: str, value: object) -> None:
    if not isinstance(value, str):
        raise ValueError("its value must be a string that holds JSON")
    (key + value).encode()  # JSON can spell half a surrogate pair, which no store can hold.
    try:
        json.loads(value)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"its value is not JSON ({error})") from error
