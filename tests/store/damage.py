"""Seeded damage to the files that a crash leaves. A long run: ``python -m tests.store.damage N``.

The oracle is a dict of what was acknowledged. A store must give exactly that, or say "damaged".
"""

import random
import sys
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

from controller.store import StoreError, open_store
from controller.store.backup import export_records
from tests.store.crashes import files_in, lay_out


def history(chance, folder, commits):
    """The acknowledged records, and the store's files at a few moments, of which the last is the
    crash. With over about 300 commits, SQLite has also begun its log anew."""
    location, records, moments = str(folder / "store.db"), {}, []
    looks = {*chance.sample(range(commits), 3), commits - 2, commits - 1}
    restart = chance.randrange(2 * commits)
    store = open_store(location)
    for number in range(commits):
        if number == restart:
            store.close()
            moments.append(files_in(folder))
            store = open_store(location)
        keys = [f"flow/{x}" for x in chance.sample(range(60), chance.choice([1, 1, 1, 5]))]
        values = [None, *(f'"{number:0{size}}"' for size in (9, 400, 400, 400, 400, 6000))]
        changes = {key: chance.choice(values) for key in keys}
        store.commit(changes)
        records |= changes
        if number in looks:
            moments.append(files_in(folder))
    store.close()
    return {key: value for key, value in records.items() if value}, moments


def harm(chance, files, earlier):
    """Damage one of the files, and say how."""
    name = chance.choice([*sorted(files), *sorted(files.keys() & {"store.db", "store.db-wal"}) * 2])
    kind = chance.choice(["flip"] * 5 + ["cut", "delete", "stale", "stale page", "zero"])
    data, old = bytearray(files[name]), chance.choice(earlier).get(name, b"")
    at = chance.randrange(min(len(data), chance.choice([100, 4096, 2**30, 2**30])) or 1)
    page = slice(at - at % 4096, at - at % 4096 + 4096)
    if kind == "flip" and data:
        data[at] ^= 1 << chance.randrange(8)
    elif kind == "cut":
        del data[chance.choice([0, 1, at, page.start]) :]
    elif kind == "zero":
        data[page] = bytes(len(data[page]))
    elif kind == "stale page":
        data[page] = old[page] or data[page]
    files[name] = old if kind == "stale" else bytes(data)
    if kind == "delete":
        del files[name]
    return f"{kind} {name} at {at}"


def judge(files, records, folder):
    """Export, and open twice: a refusal must not wear off, nor alter what could be salvaged."""
    location, refusals = lay_out(files, folder), []

    def export():
        assert export_records(location, f"{folder}.json") == len(records)

    def start():
        with closing(open_store(location)) as store:
            assert store.load() == records
            store.commit({"flow/new": "1"})
            store.commit({"flow/new": None})

    for attempt in (export, start, start):
        try:
            attempt()
        except StoreError as error:
            refusals.append(str(error))
    assert all("damaged" in each and location in each for each in refusals), refusals
    # Only a writer minds the header's byte that forbids writing.
    assert len(refusals) in (0, 3) or all("its header" in each for each in refusals), refusals
    for name in files.keys() & {"store.db", "store.db-wal"} if len(refusals) == 3 else ():
        assert (folder / name).read_bytes() == files[name]
    return "refused" if refusals else "whole"


def play(seed, folder, trials, commits=30):
    chance, outcomes = random.Random(seed), Counter()
    records, (*earlier, crashed) = history(chance, folder / "live", commits)
    assert judge(crashed, records, folder / "trial") == "whole"
    for _ in range(trials):
        files = dict(crashed)
        done = harm(chance, files, earlier)
        try:
            outcomes[judge(files, records, folder / "trial")] += 1
        except AssertionError as error:
            error.add_note(f"seed {seed}: {done}")
            raise
    return outcomes


if __name__ == "__main__":
    total = Counter()
    for seed in range(int(sys.argv[1])):
        with tempfile.TemporaryDirectory() as name:
            total += play(seed, Path(name), 200, commits=[8, 30, 30, 100, 330][seed % 5])
    print(dict(total))
