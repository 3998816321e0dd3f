"""The ``fitroute`` command. docs/reference/cli.md is the manual.

Every command's module is imported to build ``--help``, so each imports numba, networkx, pydantic
and requests only inside the command that needs them.
"""

import gc
import sys

__all__ = ["main"]


def main() -> None:
    try:
        if sys.argv[1:2] == ["serve"]:
            # eventlet must patch the standard library before typer, rich or requests import it.
            from controller.openflow.launcher import serve

            serve(sys.argv[2:])
        else:
            from controller.cli.app import run

            gc.set_threshold(200_000)  # collect rarely: most of a plan's objects stay in use
            run(sys.argv[1:])
    except KeyboardInterrupt:
        raise SystemExit(130) from None
