"""The one place that opens a file: its limits, its encoding, and what is said about it."""

import codecs
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]

MAX_BYTES = 64 * 2**20
MAX_DEPTH = 64
CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff]")
"""Characters that no name holds, and that a terminal would obey or could not print."""

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTAINERS = {
    b"PK\x03\x04": "a workbook or a zip archive: save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip: unpack it first",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")
_NOT_WESTERN = re.compile(r"\ufffd|[^\x00-\x7f]{4}")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_ODD_SPACE = re.compile("[\u00a0\u2007\u2009\u202f\u3000]")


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
    """A file's text, with ``\\n`` line ends, and the notes taken while it is read."""

    def __init__(self, path: FilePath) -> None:
        self.path = os.fspath(path)
        self._notes: dict[str, list[int | None]] = {}
        text = self._decode(self._read())
        text = re.sub(r"\r+\n?", _line_ends, text.removesuffix("\x1a"))
        if found := CONTROL.search(text):
            line = text.count("\n", 0, found.start()) + 1
            raise self.error(line, f"not plain text: it holds the control character {found[0]!r}")
        self.text = unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text)))

    def lines(self) -> Iterator[tuple[int, str]]:
        """Yield the number and stripped text of each line that is not blank or a # comment."""
        for number, line in enumerate(map(str.strip, self.text.split("\n")), 1):
            if line and not line.startswith("#"):
                yield number, line

    def error(self, line: int | None, cause: str) -> FormatError:
        return FormatError(self.path, line, cause)

    def check_depth(self, line: int, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self.error(line, f"nested more than {MAX_DEPTH} levels deep, which is the limit")

    def note(self, line: int | None, what: str) -> None:
        """Record something for the summary. Like notes that have a line are counted together."""
        self._notes.setdefault(what, []).append(line)

    def summary(self) -> str:
        """Return the notes as one line, which is empty if there are none."""
        parts = []
        for what, lines in self._notes.items():
            count = f"{len(lines)} times, first on " if len(lines) > 1 else ""
            parts.append(f"{what} ({count}line {lines[0]})" if lines[0] else what)
        return "; ".join(parts)

    def _read(self) -> bytes:
        try:
            with Path(self.path).open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise self.error(None, f"cannot be read: {error.strerror}") from error
        if len(data) > MAX_BYTES:
            raise self.error(None, f"larger than {MAX_BYTES // 2**20} MiB, which is the limit")
        for magic, advice in _CONTAINERS.items():
            if data.startswith(magic):
                raise self.error(None, f"this is {advice}")
        return data

    def _decode(self, data: bytes) -> str:
        if encoding := _marked_encoding(data):
            return self._decode_as(data, encoding)
        try:
            # Before any declaration: editors save as UTF-8 and leave the declaration as it was.
            return data.decode()
        except UnicodeDecodeError as error:
            offset = error.start
        if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
            return self._decode_as(data, declared[1].decode())
        return self._decode_western(data, offset)

    def _decode_western(self, data: bytes, offset: int) -> str:
        """Read Windows-1252 where the bytes look like it. No other code page can be told apart."""
        line = len(data[: offset + 1].splitlines())
        text = data.decode("cp1252", "replace")
        partly_utf8 = not data.decode(errors="ignore").isascii()
        if partly_utf8 or _NOT_WESTERN.search(text):
            raise self.error(line, "neither UTF-8 nor Windows-1252 text: save the file as UTF-8")
        before, after = text[:offset][-20:], text[offset : offset + 20]
        word = re.split(r'[\s,;"<>]', before)[-1] + re.split(r'[\s,;"<>]', after)[0]
        self.note(
            line,
            f"not UTF-8, so read as Windows-1252: if {word!r} is wrong, save the file as UTF-8",
        )
        return text

    def _decode_as(self, data: bytes, encoding: str) -> str:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise self.error(line, f"not valid {encoding} text: save the file as UTF-8") from None
        except (LookupError, UnicodeError):
            raise self.error(1, f"unknown encoding {encoding}: save the file as UTF-8") from None


def _line_ends(found: re.Match[str]) -> str:
    """CR CR LF, which a CSV writer leaves on Windows, is one line end. Bare CRs are one each."""
    return "\n" if found[0].endswith("\n") else "\n" * len(found[0])


def _marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark shows, or the zero bytes of unmarked UTF-16."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + 2:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@contextmanager
def opened(path: FilePath) -> Iterator[Source]:
    """Open a file for a public loader, and warn that loader's caller once if it was read."""
    source = Source(path)
    yield source
    if summary := source.summary():
        warnings.warn(f"{source.path}: {summary}", FormatWarning, stacklevel=4)
