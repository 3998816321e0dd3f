"""A link as a file describes it."""

from typing import NamedTuple


class Link(NamedTuple):
    """A link between two of the file's node ids. None stands for what the file does not say."""

    line: int
    src: str
    dst: str
    capacity: int | None
    delay_ms: float | None = None
    directed: bool | None = None
    label: str = ""
    """What it says of its speed."""
    cost: float | None = None
    risks: tuple[str, ...] = ()
