"""Damage every sample at random, and expect it to be read or clearly refused.

    python -m tests.formats.fuzz ROUNDS

runs more rounds than the tests do.
"""

import io
import random
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np

from tests.formats.networks import OTHER_SAMPLES, SAMPLES, npy, workbook
from topology.formats import FormatError, FormatWarning, describe, load, load_demands

FILES = {name: text.encode() for name, text in (SAMPLES | OTHER_SAMPLES).items()}
FILES["npy"] = npy(np.array([[0, 2e6, 0], [1e6, 0, 3e6], [0, 4e6, 0]]))
FILES["npy-stack"] = npy(np.ones((2, 2, 2), np.int32))
FILES["xlsx"] = workbook(Links=[["src", "dst", "rate"], ["a", "b", 2.5e6], ["b", "c", "1G"]])

PIECES = [
    *"\"'[]{}()<>,;#%=:+\\\n\t -.0&@\0\u00b2\u0663",
    *("", "1e999", "null", "9" * 400, "9" * 5000, "-1", "nan", "inf", "->", "--", "[]", "{}", "/*"),
    *("true", "0 ", "\n\n", "unit", "&#99999999999;"),
]
OPTIONS = [
    *[{}] * 8,
    *({"unit": "M"}, {"layout": "matrix"}, {"layout": "list"}, {"header": True}, {"header": False}),
]
NETWORK_OPTIONS = [
    *[{}] * 6,
    *({"capacity": choice} for choice in (1, 4, "bw", "none")),
    *({"delay": 3}, {"directed": True}, {"directed": False}),
]


def damaged(data, chance):
    for _ in range(chance.choice([1, 1, 2, 4])):
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice([0, 0, 1, 1, 3, 10, 30, len(data)])
        other = chance.randrange(len(data) + 1)
        copied = data[other : other + chance.choice([1, 5, 40])]
        piece = chance.choice([chance.choice(PIECES).encode()] * 3 + [copied, chance.randbytes(1)])
        data = data[:start] + piece + data[end:]
    return data


def damaged_inside(archive, chance):
    """Most damage to an archive's bytes would get no further than its checksums."""
    with (
        zipfile.ZipFile(io.BytesIO(archive)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w") as new,
    ):
        target = chance.choice([name for name in old.namelist() if name.startswith("xl/work")])
        for name in old.namelist():
            new.writestr(
                name, damaged(old.read(name), chance) if name == target else old.read(name)
            )
    return file.getvalue()


def run(name, rounds, path):
    """Return how many damaged files gave a network or demands. Any other error is raised."""
    chance, read = random.Random(name), 0
    for _ in range(rounds):
        is_inside = name == "xlsx" and chance.random() < 0.8
        path.write_bytes(data := (damaged_inside if is_inside else damaged)(FILES[name], chance))
        options = chance.choice(OPTIONS)
        of_network = {"default_capacity": "1G", **options, **chance.choice(NETWORK_OPTIONS)}
        results = []
        for reader, given in (
            (chance.choice([load, describe]), of_network),
            (load_demands, options),
        ):
            try:
                with warnings.catch_warnings(action="error"):
                    warnings.simplefilter("ignore", FormatWarning)
                    results.append(reader(path, **given))
            except FormatError as error:
                if not (error.cause.isprintable() and 0 < len(error.cause) < 1000):
                    raise
            except Exception as error:
                error.add_note(f"{reader.__name__} with {given} of {data[:2000]!r}")
                raise
        read += bool(results)
    return read


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for each in FILES:
            print(each, run(each, int(sys.argv[1]), Path(folder, "file")), "read", flush=True)
