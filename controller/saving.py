"""Writing a file whole or not at all, and CSV that is safe to open in a spreadsheet."""

import codecs
import csv
import io
import secrets
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path


def save(path: Path, pieces: Iterable[bytes]) -> None:
    if path.exists() and not path.is_file():  # a pipe or a device
        _write(path, pieces)
        return
    target = path.resolve()
    draft = target.with_name(f".fitroute-{secrets.token_hex(6)}")
    try:
        _write(draft, pieces)
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _write(path: Path, pieces: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(pieces)


def as_csv(
    headings: Sequence[str], rows: Iterable[Iterable[object]], *, is_ascii: bool | None = None
) -> Iterable[bytes]:
    """Rows are encoded as they come, if the caller can say whether they will all be ASCII."""
    pieces: Iterable[bytes] = csv_pieces(chain([headings], rows))
    if is_ascii is None:
        pieces = list(pieces)
        is_ascii = all(piece.isascii() for piece in pieces)
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    return pieces if is_ascii else chain([codecs.BOM_UTF8], pieces)


def csv_pieces(rows: Iterator[Iterable[object]]) -> Iterator[bytes]:
    while batch := list(islice(rows, 1000)):
        text = io.StringIO()
        csv.writer(text).writerows(map(_as_text, row) for row in batch)
        yield text.getvalue().encode()


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name such as ``=1+1`` as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
