"""The files that commands read and write."""

import difflib
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import topology
from controller import saving
from controller.cli.failures import Failure
from controller.cli.output import complain, printable, progress
from topology.examples import EXAMPLES

if TYPE_CHECKING:
    from controller.planning.offline import OfflineNetwork
    from topology.formats import Reading

T = TypeVar("T")

_MANY_BYTES = 2**19
_MANY_EDGES = 50_000
_BYTES_PER_EDGE = 550
"""The least memory that the controller's own model of a network takes."""


def read_network(name: str, reading: Mapping[str, Any]) -> "OfflineNetwork":
    return _offline(name, load_network(name, reading))


def load_network(name: str, reading: Mapping[str, Any]) -> topology.Network:
    return _read(name, partial(topology.load, **reading))


def read_demands(name: str, reading: Mapping[str, Any]) -> list["topology.Demand"]:
    return _read(name, partial(topology.load_demands, **reading))


def read_both(
    network: str, demands: str, reading: Mapping[str, Any]
) -> tuple["OfflineNetwork", list["topology.Demand"]]:
    """``--unit`` is for both files, ``--matrix`` and ``--demands-...`` for the demands alone."""
    if network == demands == "-":
        raise Failure("invalid_request", "The network and the demands cannot both be stdin.")
    own = {x: y for x, y in reading.items() if not x.startswith(("demands_", "matrix"))}
    theirs = {x.removeprefix("demands_"): y for x, y in reading.items() if x not in own}
    net = load_network(network, own)
    load = partial(topology.load_demands, network=net, **{"unit": own.get("unit"), **theirs})
    return _offline(network, net), _read(demands, load, prefix="demands-")


def describe(name: str, reading: Mapping[str, Any], *, demands: bool) -> "Reading":
    return _read(name, partial(topology.formats.describe, demands=demands, **reading))


def _offline(name: str, net: topology.Network) -> "OfflineNetwork":
    from controller.planning.offline import OfflineNetwork
    from topology.formats.memory import shortage

    if lack := shortage(_BYTES_PER_EDGE * len(net.edges)):
        raise Failure("too_large", f"{name}: too large: working on it takes {lack}")
    with _progress(f"Preparing {name}", len(net.edges) > _MANY_EDGES):
        return OfflineNetwork(net)


def _read(name: str, load: Callable[[str], T], prefix: str = "") -> T:
    """``prefix`` is what this file's options start with, in a command that takes two files."""
    from topology.formats import FormatError, FormatWarning

    def reworded(message: object) -> str:
        text = re.sub(r" \([a-zA-Z_=, ]+ in Python\)$", "", str(message))
        return re.sub(r"(?<= --)(?=(?:unit|header|no-header|layout|sheet)\b)", prefix, text)

    examples = EXAMPLES | {path.stem: path for path in EXAMPLES.values()}
    is_example = name in examples and not os.path.lexists(name)
    is_large = os.path.isfile(name) and Path(name).stat().st_size > _MANY_BYTES  # noqa: PTH113
    try:
        with (
            _progress(f"Reading {name}", is_large),
            warnings.catch_warnings(record=True, action="ignore") as notes,
        ):
            warnings.simplefilter("always", FormatWarning)
            loaded = load(str(examples[name]) if is_example else name)
    except FormatError as error:
        advice = _similar_files(name) if isinstance(error.__cause__, FileNotFoundError) else ""
        raise Failure("invalid_file", reworded(error) + advice, line=error.line) from None
    for note in notes or ():
        complain("warning", reworded(note.message))
    return loaded


def _progress(label: str, is_long: bool) -> AbstractContextManager[object]:
    from rich.markup import escape

    return progress(escape(printable(label))) if is_long else nullcontext()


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


def write(name: str, content: bytes | Iterable[bytes]) -> None:
    """Write a file whole or not at all. ``-`` is stdout, which gets each piece as it comes."""
    pieces = [content] if isinstance(content, bytes) else content
    if name == "-":
        sys.stdout.flush()
        for piece in pieces:
            sys.stdout.buffer.write(piece)
            sys.stdout.buffer.flush()
        return
    try:
        saving.save(Path(name), pieces)
    except OSError as error:
        raise Failure("cannot_write", f"Cannot write {name}: {error.strerror}.") from None


def log_csv(
    name: str, headings: Sequence[str], batches: Iterator[Sequence[Iterable[object]]]
) -> None:
    """Each batch is written at once, so the file can be read meanwhile and outlasts a kill."""
    first = saving.as_csv(headings, next(batches), is_ascii=name == "-" or None)
    pieces = chain(first, (piece for rows in batches for piece in saving.csv_pieces(iter(rows))))
    if name == "-":
        write(name, pieces)
        return
    try:
        with Path(name).open("wb") as file:
            for piece in pieces:
                file.write(piece)
                file.flush()
    except OSError as error:
        raise Failure("cannot_write", f"Cannot write {name}: {error.strerror}.") from None


def write_csv(
    name: str,
    headings: Sequence[str],
    rows: Iterable[Iterable[object]],
    *,
    is_ascii: bool | None = None,
) -> None:
    """Rows are written as they come, if the caller can say whether they will all be ASCII."""
    needs_no_mark = name == "-" or is_ascii  # only a file gets a byte-order mark
    write(name, saving.as_csv(headings, rows, is_ascii=needs_no_mark))
