"""Reads a pickled experiment, and writes the reports that ``controller.experiments`` expects."""

import os
import pickle
import resource
import signal
import sys

from mininet_scenarios import LabError, isolate


def main() -> int:
    try:
        isolate()
    except LabError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    # Only now, since whatever comes before ``isolate`` runs twice.
    from mininet_scenarios.replay.reports import reports

    signal.signal(signal.SIGINT, signal.SIG_DFL)  # the kernel takes the lab away
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))  # each flow has a socket
    with os.fdopen(os.dup(1), "wb") as pipe:
        os.dup2(2, 1)  # so that nothing that is printed gets among the reports
        for report in reports(pickle.load(sys.stdin.buffer)):
            pickle.dump(report, pipe)
            pipe.flush()
    return 0


if __name__ == "__main__":
    sys.exit(main())
