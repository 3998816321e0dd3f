"""From the ``store`` setting to the store that it names."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from controller.store.contract import Store, StoreError
from controller.store.members import EtcdCredentials, Members
from controller.store.sqlite import SqliteStore

_FORMS = (
    "give the path of a SQLite file, or etcd://HOST:PORT[,HOST:PORT...][/PREFIX] (etcds:// for TLS)"
)
_SCHEMES = ("etcd:", "etcds:")
_MEMBER = re.compile(r"(?:([\w-]{1,63}(?:\.[\w-]{1,63})*\.?)|\[([0-9a-fA-F:.]+)\]):([0-9]{1,5})")


@dataclass(frozen=True)
class EtcdLocation:
    members: Members
    prefix: str


def default_location() -> str:
    """The SQLite file in the user's XDG state folder."""
    state = Path(os.environ.get("XDG_STATE_HOME", ""))
    if not state.is_absolute():  # The XDG specification says to ignore a relative path.
        state = Path("~/.local/state")
    return str(_sqlite_path(str(state / "fitroute" / "store.db")))


def open_store(
    location: str, advertise: str = "", credentials: EtcdCredentials | None = None
) -> Store:
    """Open the store at a SQLite path or at ``etcd://HOST:PORT[,HOST:PORT...][/PREFIX]``.

    ``advertise`` is this controller's REST URL, which standbys report while it leads.
    ``etcds://`` means TLS. A SQLite store ignores the ``credentials``.
    """
    place = parse_location(location, credentials)
    if isinstance(place, Path):
        return SqliteStore(place, advertise)

    from controller.store.etcd import EtcdStore  # Its HTTP client is slow to import.

    return EtcdStore(place.members, place.prefix, advertise)


def parse_location(
    location: str, credentials: EtcdCredentials | None = None
) -> Path | EtcdLocation:
    scheme, is_url, rest = location.strip().partition("://")
    if "@" in location and (is_url or location.startswith(_SCHEMES)):  # Do not repeat it.
        raise StoreError(
            f"A login belongs in etcd_user and etcd_password. For the store, {_FORMS}."
        )
    if not is_url:
        return _sqlite_path(location)
    if scheme.lower() not in ("etcd", "etcds"):
        raise StoreError(f"There is no store of the kind {scheme!r}: {_FORMS}.")
    members, _, prefix = rest.partition("/")
    if not re.fullmatch(r"([\w.-]+/)*[\w.-]*", prefix):
        raise StoreError(f"{prefix!r} is not a prefix of letters, digits and _.-/: {_FORMS}.")
    addresses = tuple(_member(text.strip()) for text in members.split(","))
    return EtcdLocation(
        Members(addresses, scheme.lower() == "etcds", credentials or EtcdCredentials()),
        f"/{prefix.rstrip('/') or 'fitroute'}/",
    )


def _member(text: str) -> tuple[str, int]:
    match = _MEMBER.fullmatch(text)
    if not match or not 0 < int(match[3]) < 65536:
        raise StoreError(f"The etcd member {text!r} is not HOST:PORT: {_FORMS}.")
    return match[1] or match[2], int(match[3])


def _sqlite_path(text: str) -> Path:
    # As file names, :memory: and etcd:HOST would start an empty store in the working folder.
    if not text.strip() or "\0" in text or text == ":memory:" or text.startswith(_SCHEMES):
        raise StoreError(f"{text!r} names no store: {_FORMS}.")
    try:
        return Path(text).expanduser().resolve()
    except (OSError, RuntimeError) as error:
        raise StoreError(f"Cannot follow the path {text} ({error}): {_FORMS}.") from error
