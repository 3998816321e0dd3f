"""The one place that opens a file: its limits, and what is said about it."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from topology.formats import decoding, memory
from topology.formats.hints import Hints, with_python_names

FilePath: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 64 * 2**20
MAX_DEPTH = 64
ZIP, NPY = b"PK\x03\x04", b"\x93NUMPY"

_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook: save it as .xlsx or CSV",
    rb"\x1f\x8b": "compressed with gzip: unpack it first",
    rb"\x80[\x02-\x05]": "a pickle, which could run code when read: save it as GraphML or .npy",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file: save the matrix with writematrix",
}
_LINE = re.compile("^.*", re.MULTILINE)
_NOT_ASCII = re.compile(r"[A-Za-z]{0,20}+[^\x00-\x7f]\w{0,20}")


class FormatError(ValueError):
    """A file that cannot be read. ``line`` is None where no single line is at fault."""

    def __init__(self, path: str, line: int | None, cause: str) -> None:
        super().__init__(path, line, cause)
        self.path, self.line, self.cause = path, line, cause

    def __str__(self) -> str:
        return f"{self.path}{f', line {self.line}' if self.line else ''}: {self.cause}"


class FormatWarning(UserWarning):
    """The summary of everything that was inferred or left out in reading one file."""


class Source:
    """A file's text, with ``\\n`` line ends, and what is learnt while it is read."""

    def __init__(self, path: FilePath, hints: Hints) -> None:
        self._is_stdin = path == "-" and not Path("-").exists()
        self.path = "standard input" if self._is_stdin else os.fspath(path)
        self.hints = hints
        self.format = ""
        self.delimiter: str | None = None
        """Known only for text that was made from a workbook or from brackets."""
        self.stated_units: dict[str, str] = {}
        """The unit of each ``rate`` and ``delay`` that has none of its own."""
        self.used_units: dict[str, None] = {}
        self.chosen: set[str] = set()
        """Which of ``hints.columns`` were found in the file."""
        self.unread: dict[str, None] = {}
        """The links' other attributes, any of which could be the capacity."""
        self.matrices = 0
        """How many traffic matrices the file holds."""
        self.reads_every_matrix = False
        self._notes: dict[str, tuple[int | None, int]] = {}
        self._assumptions: dict[str, None] = {}
        data = self._read()
        self.binary = data if data.startswith((ZIP, NPY)) else b""
        self.text = ""
        if not self.binary:
            self.set_text(self._decode(data))

    def set_text(self, text: str) -> None:
        if found := decoding.CONTROL.search(text):
            cause = f"not plain text: it holds the control character {found[0]!r}"
            raise self.error(_line_of(found), cause)
        self.text = decoding.cleaned(text)

    def every_line(self) -> Iterator[tuple[int, str]]:
        return enumerate((found[0] for found in _LINE.finditer(self.text)), 1)

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield the number and stripped text of each line that is not blank or a # comment."""
        for number, whole in self.every_line():
            if (line := whole.strip()) and not line.startswith("#"):
                yield number, line

    def count_lines(self) -> int:
        """Return roughly how many ``lines`` yields, in no time."""
        text = self.text
        return text.count("\n") - text.count("\n\n") - text.count("\n#") + 1

    def error(self, line: int | None, cause: str) -> FormatError:
        cause = re.sub(r"(\S{100})\S{20,}(\S{20})", r"\1...\2", cause)  # a name can be any length
        return FormatError(self.path, line, with_python_names(cause))

    def check_depth(self, line: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self.error(line, f"nested more than {MAX_DEPTH} levels deep, which is the limit")

    def check_memory(self, needed: int) -> None:
        """Refuse now what would run out of memory later."""
        if shortage := memory.shortage(needed):
            raise self.error(None, f"too large: reading it takes {shortage}")

    def note(self, line: int | None, what: str) -> None:
        """Record something for the warning. Like notes that have a line are counted together."""
        first, count = self._notes.get(what, (line, 0))
        self._notes[what] = first, count + 1

    def assume(self, what: str) -> None:
        """Record a guess that is too usual for a warning. ``describe`` lists it."""
        self._assumptions[what] = None

    def notes(self) -> list[str]:
        parts = []
        for what, (line, count) in self._notes.items():
            times = f"{count} times, first on " if count > 1 else ""
            parts.append(f"{what} ({times}line {line})" if line else what)
        return parts

    def guesses(self) -> tuple[str, ...]:
        return (*self.notes(), *self._assumptions)

    def _read(self) -> bytes:
        try:
            if not self._is_stdin:
                with Path(self.path).open("rb") as file:
                    data = _read_to_limit(file)
            elif binary := getattr(sys.stdin, "buffer", None):
                data = _read_to_limit(binary)
            else:
                data = sys.stdin.read(MAX_BYTES + 1).encode() if sys.stdin else b""
        except OSError as error:
            raise self.error(None, f"cannot be read: {error.strerror}") from error
        if len(data) > MAX_BYTES:
            raise self.error(None, f"larger than {MAX_BYTES // 2**20} MiB, which is the limit")
        for magic, advice in _REFUSED.items():
            if re.match(magic, data):
                raise self.error(None, f"this is {advice}")
        return data

    def _decode(self, data: bytes) -> str:
        if data.lstrip().startswith(b"Topology:"):
            data = data.replace(b"\0", b"")  # BRITE ends its model's line with one
        advice = "save the file as UTF-8"
        if not (decoded := decoding.decode(data)):
            raise self.error(None, f"not text in UTF-8, UTF-16, UTF-32 or Windows-1252: {advice}")
        text = decoding.with_plain_line_ends(decoded[0].removesuffix("\x1a"))
        if decoded[1] == decoding.WESTERN and (word := _NOT_ASCII.search(text)):
            if found := decoding.GARBLED.search(text):
                raise self.error(_line_of(found), f"neither UTF-8 nor Windows-1252 text: {advice}")
            what = f"not UTF-8, so read as Windows-1252: if {word[0]!r} is wrong, {advice}"
            self.note(_line_of(word), what)
        return text


def _line_of(found: re.Match[str]) -> int:
    return found.string.count("\n", 0, found.start()) + 1


def _read_to_limit(file: BinaryIO) -> bytes:
    """One call of ``read`` would set the whole limit aside, for the smallest file too."""
    pieces, size = [], 0
    while size <= MAX_BYTES and (piece := file.read(2**16)):
        pieces.append(piece)
        size += len(piece)
    return b"".join(pieces)


@contextmanager
def opened(path: FilePath, hints: Hints | None = None, *, warn: bool = True) -> Iterator[Source]:
    """Open a file for a public loader, and warn that loader's caller once if it was read."""
    try:
        source = Source(path, hints or Hints())
        yield source
    except MemoryError:
        raise FormatError(os.fspath(path), None, "too large for the memory that is free") from None
    if warn and (notes := source.notes()):
        summary = with_python_names("; ".join(notes))
        warnings.warn(f"{source.path}: {summary}", FormatWarning, stacklevel=4)
