"""SNDlib's native format: bracketed sections with one entry a line."""

import re

from topology.formats.coordinates import point
from topology.formats.sndlib import Instance
from topology.formats.source import Source

SECTION = re.compile(r"(META|NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(\s*(\))?", re.IGNORECASE)
_ENDS = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_ENTRIES = {
    "NODES": (r"([^\s()]+)\s*(?:\(([^()]*)\))?", "name ( x y )"),
    "LINKS": (_ENDS + r"([^\s()]+)(?:\s.*)?", "id ( source target ) capacity ..."),
    "DEMANDS": (_ENDS + r"\S+\s+(\S+)\s+(\S+)", "id ( source target ) unit value max_length"),
}


def parse(source: Source) -> Instance:
    instance = Instance(source)
    section, start, depth = "", 0, 0
    for line, whole in source.lines():
        text = re.split(r"\s#", whole)[0].strip()
        if not depth:
            if opening := SECTION.fullmatch(text):
                section, start, depth = opening[1].upper(), line, 0 if opening[2] else 1
            elif start:
                raise source.error(line, f"expected a section such as 'LINKS (': {text[:60]!r}")
        elif section == "ADMISSIBLE_PATHS":
            depth += text.count("(") - text.count(")")
        elif text == ")":
            depth = 0
        elif section == "META":
            if unit := re.fullmatch(r"unit\s*=\s*(.+)", text, re.IGNORECASE):
                instance.unit = line, unit[1]
        else:
            _add_entry(instance, section, line, text)
    if depth:
        raise source.error(start, f"the file ends before '{section} (' is closed")
    return instance


def _add_entry(instance: Instance, section: str, line: int, text: str) -> None:
    pattern, shape = _ENTRIES[section]
    found = re.fullmatch(pattern, text)
    if not found:
        raise instance.source.error(line, f"expected '{shape}' in {section}, found {text[:60]!r}")
    if section == "NODES":
        instance.nodes.append((line, found[1], point(*(found[2] or "").split())))
    elif section == "LINKS":
        instance.links.append((line, found[1], found[2], found[3]))
    else:
        instance.demands.append((line, found[1], found[2], found[3], found[4]))
