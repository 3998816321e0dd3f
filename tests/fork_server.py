"""A ryu-manager that has done its imports and loaded the kernels, and forks for each controller.

It answers one JSON request a line: ["start", arguments, environment, log] with the new process's
id, and ["poll", id] with its exit status, or null while it runs. tests/forking.py is the client.
"""

import json
import os
import posix  # eventlet replaces fork and waitpid in os
import sys

from ryu.cmd import manager  # first, as in ryu-manager: it patches the standard library


def load():
    """What ryu-manager and the application do before they look at any setting."""
    manager.hub.patch(thread=True)
    import controller.app  # noqa: F401
    from controller.routing.warm import warm_up

    warm_up()


def serve():
    """Return only in a new process, with what it was asked to start."""
    for line in sys.stdin:
        kind, *details = json.loads(line)
        if kind == "poll":
            has_ended, status = posix.waitpid(details[0], os.WNOHANG)
            answer = os.waitstatus_to_exitcode(status) if has_ended else None
        elif not (answer := posix.fork()):
            return details
        print(json.dumps(answer), flush=True)
    sys.exit()


def become(arguments, environment, log):
    os.setsid()
    with open(os.devnull) as nothing, open(log, "ab") as output:  # noqa: PTH123
        for file, descriptor in ((nothing, 0), (output, 1), (output, 2)):
            os.dup2(file.fileno(), descriptor)
    os.environ.clear()
    os.environ.update(environment)
    manager.hub.eventlet.hubs.use_hub()  # an event loop that it shares with no other process
    sys.argv = arguments
    manager.main()


if __name__ == "__main__":
    load()
    become(*serve())
