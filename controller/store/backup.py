"""A store's records as one JSON file: a backup, and the way from one store to another."""

import json
import os
import tempfile
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

from controller.store.contract import NewerRecordError, StoreError
from controller.store.location import open_store, parse_location
from controller.store.members import EtcdCredentials
from controller.store.sqlite import read_file
from controller.store.versions import NEWEST_FORMAT, Format, too_new

__all__ = ["export_records", "import_records"]

_KIND = "fitroute-backup"
_USE_EXPORT = "Give a file that `fitroute store export` wrote."


def export_records(
    location: str, file: str | os.PathLike[str], credentials: EtcdCredentials | None = None
) -> int:
    """Write a snapshot of the store, which may be in use, and return the number of records."""
    place, target = parse_location(location, credentials), _path(file)
    if isinstance(place, Path):
        if str(target) in {f"{place}{suffix}" for suffix in ("", "-wal", "-shm", ".lock")}:
            raise StoreError(f"{file} is part of the store itself. Export to another file.")
        records = read_file(place)
    else:
        from controller.store.etcd import read_prefix  # Its HTTP client is slow to import.

        records = read_prefix(place.members, place.prefix)
    if records is None:
        raise StoreError(f"There is no store at {location}. Check the `store` setting.")
    document = {"format": _KIND, "version": Format().after(records).version, "records": records}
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
) -> int:
    """Make the store hold exactly the file's records, or change nothing. Return their number.

    ``check(key, value)`` sees every record before the store is opened, and rejects one by
    raising ValueError or StoreError.
    """
    records = _read(_path(file))
    for key, value in records.items():
        try:
            _check_text(key, value)
            if check:
                check(key, value)
        except NewerRecordError as error:
            raise StoreError(f"{file}: {error}") from error
        except (ValueError, StoreError) as error:
            raise StoreError(f"{file}: the record {key!r} is not valid: {error}") from error

    if not isinstance(place := parse_location(location, credentials), Path):
        from controller.store.etcd import read_prefix

        read_prefix(place.members, place.prefix)  # Fail, not stand by, if etcd is out of reach.
    with closing(open_store(location, credentials=credentials)) as store:
        if store.campaign() is None:
            raise StoreError(
                f"Cannot take the lead of {location} from {store.leader() or 'its holder'}. "
                "Stop every controller that uses the store, check etcd's health, and import again."
            )
        present = store.load()
        if present and not replace:
            raise StoreError(
                f"The store at {location} is not empty. Import with --replace to discard its "
                f"records ({len(present):,})."
            )
        store.commit(dict.fromkeys(present) | records)
    return len(records)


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
            stream.write(text)
            stream.flush()
            os.fsync(descriptor)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
    folder = os.open(target.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _read(file: Path) -> dict[str, Any]:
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
    if version > NEWEST_FORMAT:
        raise StoreError(too_new(str(file), version))
    if not isinstance(records, dict):
        raise StoreError(f'{file} has no object as its "records". {_USE_EXPORT}')
    return records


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
