"""What every store promises: JSON records by key, changed all at once or not at all."""

from collections.abc import Callable, Generator, Mapping
from typing import Protocol

Changes = Mapping[str, str | None]
"""Records by key. None is one that is deleted."""


class StoreError(Exception):
    """The store cannot be opened or written, and nothing changed. The message says what to do."""


class NotLeaderError(StoreError):
    """This controller may no longer write: it lost its lease, or the fate of its last write is
    unknown. It must drop what it holds in memory, and load afresh if it leads again."""


class NewerRecordError(StoreError):
    """A record holds something that only a later version of fitroute understands."""

    def __init__(self, key: str, unknown: str) -> None:
        super().__init__(
            f"The record {key!r} is from a newer fitroute: this one does not know {unknown}. "
            "Upgrade fitroute. Nothing was changed."
        )


class Store(Protocol):
    """Keys look like ``flow/ID``. Values are JSON texts, which the store does not read."""

    def campaign(self) -> int | None:
        """Take or keep the lead. Call it a few times a second; it returns within two.

        Return the generation of this controller's term, which is higher than that of any
        earlier term, or None while it does not lead. A store that only one controller can open
        always leads, with generation 0.
        """

    def renew_lead(self) -> None:
        """Keep the lead while the thread that campaigns is held up by long work. Call it a few
        times a second from one other OS thread. Nothing else here may be called from there."""

    def leads(self) -> bool:
        """Whether the term that ``campaign`` last returned still holds. It does no I/O."""

    def leader(self) -> str | None:
        """The leader's REST URL as the last ``campaign`` saw it, if one is known."""

    def load(self) -> dict[str, str]:
        """Every record. It is quick for a new leader that is still in the middle of ``follow``."""

    def follow(self, on_vacancy: Callable[[], None]) -> Generator[Changes, None, None]:
        """Every record, and then the changes as another controller makes them. It calls back when
        the lead falls vacant. When it ends or raises StoreError, call it again.

        This is for preparing only: it may lag, or show a part of a commit. ``load`` does neither.
        """

    def commit(
        self, changes: Mapping[str, str | None], pause: Callable[[], None] = lambda: None
    ) -> None:
        """Durably apply all the changes, or none. A value of None deletes its key. It may call
        ``pause`` between the parts of a large commit."""

    def close(self) -> None:
        """Give up the lead and release the store."""


def differences(old: Mapping[str, str], new: Changes) -> dict[str, str | None]:
    """The changes that turn the old records into the new."""
    changed = {key: value for key, value in new.items() if old.get(key) != value}
    return dict.fromkeys(key for key in old if key not in new) | changed
