"""Which format a store is in: the lowest that holds its records.

Format 2 is laid out like format 1. Its number keeps out release 0.1.0, which would misread a
record or call it damaged. So a store changes format by one number, within a commit.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.model.pace import UNBROKEN, Pace
from controller.store import format_1

OLDEST_FORMAT, NEWEST_FORMAT = 1, 2


@dataclass(frozen=True)
class Format:
    """The format of some records, kept in a way that a commit need not read them all again."""

    newer_keys: frozenset[str] = frozenset()  # of the records that format 1 cannot hold

    @property
    def version(self) -> int:
        return NEWEST_FORMAT if self.newer_keys else OLDEST_FORMAT

    def after(self, changes: Mapping[str, str | None], pace: Pace = UNBROKEN) -> "Format":
        records = pace.over(changes.items())
        newer = {x for x, text in records if text is not None and not format_1.holds(x, text)}
        flipped = {key for key in changes if (key in newer) != (key in self.newer_keys)}
        return Format(frozenset(flipped) ^ self.newer_keys) if flipped else self


def too_new(what: str, version: int) -> str:
    return (
        f"{what} has format {version}, and this fitroute reads formats up to {NEWEST_FORMAT}. "
        "Upgrade fitroute."
    )
