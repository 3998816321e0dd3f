"""From a file's bytes to its text, whatever saved it."""

import codecs
import re
import unicodedata
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from topology.formats.source import Source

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
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")
_NOT_WESTERN = re.compile(r"\ufffd|[^\x00-\x7f]{4}")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_ODD_SPACE = re.compile("[\u00a0\u2007\u2009\u202f\u3000]")


def text_of(source: "Source", data: bytes) -> str:
    """Return the text, with ``\\n`` line ends and without invisible characters."""
    if data.lstrip().startswith(b"Topology:"):
        data = data.replace(b"\0", b"")  # BRITE ends its model's line with one
    text = _decode(source, data).removesuffix("\x1a")
    if "\r" in text:
        text = re.sub(r"\r+\n?", _line_ends, text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    return cleaned(source, text)


def cleaned(source: "Source", text: str) -> str:
    if found := CONTROL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise source.error(line, f"not plain text: it holds the control character {found[0]!r}")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text)))


def _decode(source: "Source", data: bytes) -> str:
    if encoding := _marked_encoding(data):
        return _decode_as(source, data, encoding)
    try:
        # Before any declaration: editors save as UTF-8 and leave the declaration as it was.
        return data.decode()
    except UnicodeDecodeError as error:
        offset = error.start
    if (declared := _DECLARED.match(data)) and not declared[1].lower().startswith(b"utf"):
        return _decode_as(source, data, declared[1].decode())
    return _decode_western(source, data, offset)


def _decode_western(source: "Source", data: bytes, offset: int) -> str:
    """Read Windows-1252 where the bytes look like it. No other code page can be told apart."""
    line = len(data[: offset + 1].splitlines())
    text = data.decode("cp1252", "replace")
    partly_utf8 = not data.decode(errors="ignore").isascii()
    if partly_utf8 or _NOT_WESTERN.search(text):
        raise source.error(line, "neither UTF-8 nor Windows-1252 text: save the file as UTF-8")
    before, after = text[:offset][-20:], text[offset : offset + 20]
    word = re.split(r'[\s,;"<>]', before)[-1] + re.split(r'[\s,;"<>]', after)[0]
    source.note(
        line,
        f"not UTF-8, so read as Windows-1252: if {word!r} is wrong, save the file as UTF-8",
    )
    return text


def _decode_as(source: "Source", data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise source.error(line, f"not valid {encoding} text: save the file as UTF-8") from None
    except (LookupError, UnicodeError):
        raise source.error(1, f"unknown encoding {encoding}: save the file as UTF-8") from None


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
