"""From a file's bytes to plain text."""

import math
import re
import unicodedata

from charset_normalizer import from_bytes
from charset_normalizer.utils import any_specified_encoding

CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f-\x9f\ud800-\udfff]")
"""Characters that no name holds, and that a terminal would obey or could not print."""
WESTERN = "cp1252"
GARBLED = re.compile(r"[^\x00-\x7f]{4}|[\xc2-\xc5][\xa1-\xbf]")
"""What Windows-1252 makes of another alphabet, or of lines in UTF-8."""

_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_ODD_SPACE = re.compile("[\u00a0\u2007\u2009\u202f\u3000]")


def decode(data: bytes) -> tuple[str, str] | None:
    """Return the text and its encoding, or None if it is in none of those that are read."""
    narrow = ["utf_8", "utf_16", "utf_32", any_specified_encoding(data) or WESTERN, WESTERN]
    # Without a byte-order mark any bytes would pass for UTF-16, but a table in it is half zeros.
    is_wide = 4 * data.count(0) > len(data)
    allowed = _WIDE if is_wide else narrow
    # A table is not prose, so the library's limit on how untidy a text may look is lifted.
    matches = from_bytes(data, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False)
    in_our_order = min(matches, key=lambda match: allowed.index(match.encoding), default=None)
    found = matches.best() if is_wide else in_our_order
    return (str(found), found.encoding) if found else None


def with_plain_line_ends(text: str) -> str:
    """CR CR LF, which a CSV writer leaves on Windows, is one line end. Bare CRs are one each."""
    if "\r\r" in text:
        return re.sub(r"\r+\n?", lambda x: "\n" * (1 if x[0][-1] == "\n" else len(x[0])), text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def cleaned(text: str) -> str:
    """Return the text without invisible characters, and with one spelling of each accent."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ODD_SPACE.sub(" ", _INVISIBLE.sub("", text)))
