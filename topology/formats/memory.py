"""How much more memory this process may take."""

import math
import re
from contextlib import suppress
from pathlib import Path


def free_bytes() -> float:
    """Return the least that ``ulimit``, a container and the machine leave; infinite if unknown."""
    status, limits = _text("/proc/self/status"), _text("/proc/self/limits")
    machine, container = _text("/proc/meminfo"), _text("/sys/fs/cgroup/memory.max")
    room = [
        _number(limits, "Max address space") - 1024 * _number(status, "VmSize:", 0),
        _number(limits, "Max data size") - 1024 * _number(status, "VmData:", 0),
        _number(container, "") - 1024 * _number(status, "VmRSS:", 0),
        1024 * (_number(machine, "MemAvailable:") + _number(machine, "SwapFree:", 0)),
    ]
    return max(0, min(room))


def shortage(needed: int) -> str:
    """Say how far ``needed`` bytes are from fitting. It is empty if they fit."""
    if needed < 2**24 or needed <= (free := free_bytes()):
        return ""
    return f"about {needed // 2**20:,} MiB of memory, and {free / 2**20:,.0f} MiB are free"


def _text(path: str) -> str:
    with suppress(OSError):
        return Path(path).read_text(errors="replace")
    return ""


def _number(text: str, label: str, default: float = math.inf) -> float:
    found = re.search(rf"^{label}\s*([0-9]+)", text, re.MULTILINE)
    return int(found[1]) if found else default
