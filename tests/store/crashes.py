"""Stores as a crash leaves them."""

import json
import subprocess
import sys
from pathlib import Path

KILLED_AT_A_STEP = """
import itertools, json, os, signal, sqlite3, sys
from controller.store import open_store

def fork(last_step, location, commits):
    steps = itertools.count()
    def step(*_):
        if next(steps) == last_step:
            os.kill(os.getpid(), signal.SIGKILL)
    def traced(*arguments, connect=sqlite3.connect, **options):
        db = connect(*arguments, **options)
        db.set_trace_callback(step)
        return db
    def stepping(call):
        return lambda *arguments: (step(), call(*arguments), step())[1]
    sqlite3.connect = traced
    os.open, os.pwrite = stepping(os.open), stepping(os.pwrite)
    store = open_store(location)
    for changes in commits:
        store.commit(changes)
        os.write(1, b"+")
    store.close()
    os._exit(0)

for last_step, line in enumerate(sys.stdin):
    if not (child := os.fork()):
        fork(last_step, *json.loads(line))
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
"""


def files_in(folder):
    """While a store is open, this is what kill -9 would leave. Another process reads them, since
    to close a file of the store here would cancel SQLite's locks."""
    copy = Path(f"{folder}-copy")
    subprocess.run(["cp", "-rT", folder, copy], check=True)
    found = {file.name: file.read_bytes() for file in copy.iterdir()}
    for name in found:
        (copy / name).unlink()
    return found


def lay_out(files, folder):
    """Make the folder hold just these. Return the store's location."""
    folder.mkdir(exist_ok=True)
    for file in folder.iterdir():
        file.unlink()
    for name, data in files.items():
        (folder / name).write_bytes(data)
    return str(folder / "store.db")


def killed_at_each_step(files, folder, commits):
    """Open a store of these files, commit, and close it; and kill -9 that at each statement and
    write in turn. Yield the location, and how many commits were acknowledged."""
    command = [sys.executable, "-c", KILLED_AT_A_STEP]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        status = "-9"
        while status == "-9":
            location = lay_out(files, folder)
            print(json.dumps([location, commits]), file=process.stdin, flush=True)
            said = process.stdout.readline().strip()
            status = said.lstrip("+")
            yield location, said.count("+")
    assert status == "0"
