"""The files that commands read and write."""

import csv
import difflib
import io
import os
import secrets
import sys
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import topology
from controller.cli.failures import Failure
from controller.cli.output import complain
from topology.examples import EXAMPLES

if TYPE_CHECKING:
    from controller.planning.offline import OfflineNetwork

T = TypeVar("T")


def read_network(name: str, default_capacity: int | None) -> "OfflineNetwork":
    from controller.planning.offline import OfflineNetwork

    return OfflineNetwork(_read(name, lambda path: topology.load(path, default_capacity)))


def read_demands(name: str) -> list["topology.Demand"]:
    return _read(name, topology.load_demands)


def _read(name: str, load: Callable[[str], T]) -> T:
    from topology.formats import FormatError, FormatWarning

    examples = EXAMPLES | {path.stem: path for path in EXAMPLES.values()}
    is_example = name in examples and not os.path.lexists(name)
    try:
        with warnings.catch_warnings(record=True, action="ignore") as notes:
            warnings.simplefilter("always", FormatWarning)
            loaded = load(str(examples[name]) if is_example else name)
    except FormatError as error:
        advice = _similar_files(name) if isinstance(error.__cause__, FileNotFoundError) else ""
        raise Failure("invalid_file", f"{error}{advice}", line=error.line) from None
    for note in notes or ():
        complain("warning", note.message)
    return loaded


def _similar_files(name: str) -> str:
    path = Path(name)
    files = {each: each for each in EXAMPLES} | {x.name: str(x) for x in path.parent.glob("*")}
    if close := difflib.get_close_matches(path.name, files, n=1, cutoff=0.7):
        return f". Did you mean {files[close[0]]}?"
    return ""


def check_target(name: str | None, *inputs: str | None) -> None:
    """Refuse a file that cannot or must not be written, before the work and not after it."""
    if name is None or name == "-":
        return
    path = Path(name)
    if path.is_dir() or not path.parent.is_dir():
        cause = "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
        raise Failure("cannot_write", f"Cannot write {name}: {cause}.")
    if path.is_file() and any(x and Path(x).exists() and path.samefile(x) for x in inputs):
        raise Failure("cannot_write", f"{name} is an input of this command. Write to another file.")


def write(name: str, content: bytes) -> None:
    """Write a file whole or not at all. ``-`` is stdout."""
    if name == "-":
        sys.stdout.flush()
        sys.stdout.buffer.write(content)
        return
    try:
        if Path(name).exists() and not Path(name).is_file():  # a pipe or a device
            Path(name).write_bytes(content)
            return
        target = Path(name).resolve()
        draft = target.with_name(f".fitroute-{secrets.token_hex(6)}")
        try:
            draft.write_bytes(content)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise Failure("cannot_write", f"Cannot write {name}: {error.strerror}.") from None


def write_csv(name: str, headings: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(headings)
    writer.writerows(map(_as_text, row) for row in rows)
    content = text.getvalue()
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    write(name, content.encode("utf-8" if content.isascii() or name == "-" else "utf-8-sig"))


def _as_text(cell: object) -> object:
    """A spreadsheet would run a name such as ``=1+1`` as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
