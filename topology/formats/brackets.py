"""Rows in brackets, as Python, numpy, JSON and MATLAB print a matrix or a list of links."""

import re

from topology.formats.source import Source

_NAME = r"(?:[A-Za-z_]\w*\s*=\s*)?(?:(?:np\.|numpy\.)?array\()?"
_NESTED = re.compile(rf"{_NAME}\[\s*[\[(]|\([^\[\]()\n]*,[^\[\]()\n]*\),?[ \t]*(?:\n|$)")
_MATLAB = re.compile(rf"{_NAME}\[([^\[\]{{}}]*)\];?\s*")
_ROW = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_CELL = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,]+)""")
_BETWEEN = re.compile(rf"{_NAME}[\s\[\](),;]*")


def unwrap(source: Source) -> None:
    """If the text is rows in brackets and nothing else, make it a table of the same rows."""
    first = next(source.lines(), (0, ""))[1]
    if not re.match(rf"{_NAME}[\[(]", first) or "{" in source.text:
        return
    text = re.sub(r"(?m)^[ \t]*#.*", "", source.text)
    body = text.lstrip()
    if _NESTED.match(body) and _BETWEEN.fullmatch(_ROW.sub("", body)):
        rows = [(found.start(), found[1]) for found in _ROW.finditer(text)]
    elif whole := _MATLAB.fullmatch(text, len(text) - len(body)):
        parts = re.compile(r"[^;\n]+").finditer(text, *whole.span(1))
        rows = [(found.start(), found[0]) for found in parts]
    else:
        return
    lines: list[str] = []
    line = position = 0
    for start, row in rows:
        line += text.count("\n", position, start)
        position = start
        lines += [""] * (line - len(lines))  # errors name the file's own lines, where they can
        cells = ("".join(cell) for cell in _CELL.findall(row))
        lines.append("\t".join(" ".join(cell.split()) for cell in cells))
    source.text, source.delimiter = "\n".join(lines), "\t"
