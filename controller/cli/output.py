"""What reaches the terminal. Results go to stdout; warnings, errors and progress to stderr."""

import json
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

import typer
from rich.cells import cell_len

from topology.rates import format_limit, format_rate

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Escape control characters. Names come from files, switches and other users."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(text: str = "", *, bold: bool = False) -> None:
    text = printable(text)
    print(typer.style(text, bold=True) if bold and sys.stdout.isatty() else text)


def complain(kind: str, text: object) -> None:
    sys.stdout.flush()
    print(f"{kind}: {printable(text)}", file=sys.stderr)


def show_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns, a row to a line. A heading that starts with ``>`` aligns right, and a
    column of None is left out. Rich's own tables take a second for a thousand rows, and cut or
    fold the names that people want to copy."""
    body = list(rows)
    columns = []
    for index, heading in enumerate(headings):
        if all(row[index] is None for row in body):
            continue
        cells = ["-" if row[index] is None else printable(row[index]) for row in body]
        cells.insert(0, heading.removeprefix(">"))
        width = max(map(cell_len, cells))
        gaps = ((cell, " " * (width - cell_len(cell))) for cell in cells)
        columns.append([gap + x if heading.startswith(">") else x + gap for x, gap in gaps])
    for number, line in enumerate(zip(*columns, strict=True)):
        say("  ".join(line).rstrip(), bold=number == 0)


def show_fields(fields: Iterable[tuple[str, object]]) -> None:
    """A label and a value to a line, for the values that are set."""
    given = [(label, value) for label, value in fields if value]
    width = max(len(label) for label, _ in given)
    for label, value in given:
        say(f"{label:{width}}  {value}")


def rate(bps: float | None) -> str | None:
    return None if bps is None else format_rate(bps)


def limit(bps: float | None) -> str | None:
    """A capacity or a bottleneck, which a user may ask for as it is printed."""
    return None if bps is None else format_limit(bps)


def milliseconds(value: float | None) -> str | None:
    return None if value is None else f"{value:,.3f}".rstrip("0").rstrip(".") + " ms"


def local_time(timestamp: str) -> str:
    return f"{datetime.fromisoformat(timestamp).astimezone():%Y-%m-%d %H:%M:%S}"


def spelt_out(timestamp: str) -> str:
    """With the weekday and the time zone, where a mistake would show."""
    return f"{datetime.fromisoformat(timestamp).astimezone():%a %Y-%m-%d %H:%M:%S %Z (UTC%z)}"


def count(number: int, noun: str) -> str:
    if number == 1:
        return f"1 {noun}"
    return f"{number:,} {noun}{'es' if noun.endswith('ch') else 's'}"


def share(part: float, whole: float) -> str:
    """A percentage that says 100 only for all, and 0 only for none."""
    percent = 100 * part / whole if whole else 0
    if 0 < part < whole:
        percent = min(max(percent, 0.1), 99.9)
    return f"{percent:.1f}%"


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[..., None]]:
    """Show a bar while the block runs, if stderr is a terminal. Yields ``advance(steps=1)``."""
    if not sys.stderr.isatty():
        yield lambda steps=1: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda steps=1: bar.advance(task, steps)
