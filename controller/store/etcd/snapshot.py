"""The store at one revision, read a page at a time."""

import json
import zlib
from collections.abc import Callable, Iterator

from controller.store.contract import Changes, StoreError
from controller.store.etcd.gateway import (
    Entry,
    Gateway,
    deadline_in,
    encode,
    entries,
    first_entries,
    get,
    key_range,
)
from controller.store.etcd.keys import Keys, check_format

_RECORDS_PER_PAGE = 500
_ANSWER_SECONDS = 2.2  # Longer than an election among etcd's own members.
_PAGE_SECONDS = 1.0  # Allowed on top for a page.


class Snapshot:
    def __init__(self, gateway: Gateway, keys: Keys, between_pages: Callable[[], None]) -> None:
        self._gateway = gateway
        self._keys = keys
        self._between_pages = between_pages
        reads = {"success": [get(keys.format), get(keys.seal), get(keys.stamp)]}
        answer = gateway.call("kv/txn", reads, deadline_in(_ANSWER_SECONDS))
        version, seal, stamp = first_entries(answer)
        check_format(version)
        self.exists = version is not None
        self._sealed = seal is not None
        self.stamp = stamp.value if stamp else None
        self.revision = int(answer["header"]["revision"])

    def records(self) -> dict[str, str]:
        return overlaid(self.applied(), self.journal())

    def applied(self) -> dict[str, str]:
        """The records without the journal. They may hold only a part of a large commit."""
        folder = self._keys.records
        try:
            return {
                entry.key.removeprefix(folder): entry.value.decode()
                for entry in self._scan(folder, _RECORDS_PER_PAGE)
            }
        except UnicodeDecodeError as error:
            raise damaged(folder) from error

    def journal(self) -> Changes:
        """The changes that are committed, but perhaps not yet among the records."""
        if not self._sealed:
            return {}
        try:
            journal = b"".join(entry.value for entry in self._scan(self._keys.journal, 2))
            lines = zlib.decompress(journal).splitlines()
            return {key: value for line in lines for key, value in json.loads(line).items()}
        except (zlib.error, ValueError) as error:
            raise damaged(self._keys.journal) from error

    def _scan(self, folder: str, limit: int) -> Iterator[Entry]:
        request = key_range(folder) | {"limit": limit, "revision": self.revision}
        while True:
            self._between_pages()
            deadline = deadline_in(_ANSWER_SECONDS + _PAGE_SECONDS)
            answer = self._gateway.call("kv/range", request, deadline, _PAGE_SECONDS)
            page = entries(answer)
            yield from page
            if not answer.get("more"):
                return
            request["key"] = encode(page[-1].key + "\0")


def overlaid(records: Changes, journal: Changes) -> dict[str, str]:
    """The records after these changes, in the order of their keys."""
    stored = {**records, **journal}
    return {key: value for key in sorted(stored) if (value := stored[key]) is not None}


def damaged(folder: str) -> StoreError:
    return StoreError(
        f"{folder} in etcd is damaged. Restore a backup under another prefix with "
        "`fitroute store import`."
    )
