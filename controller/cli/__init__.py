"""The ``fitroute`` command."""

import sys

__all__ = ["main"]


def main() -> None:
    if sys.argv[1:2] == ["serve"]:
        # eventlet must patch the standard library before typer, rich or requests import it.
        from controller.openflow.launcher import serve

        serve(sys.argv[2:])
        return
    raise SystemExit("Usage: fitroute serve [ryu-manager's flags]")
