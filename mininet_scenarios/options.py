"""The command line of ``python -m mininet_scenarios``."""

import argparse
import difflib
import shlex
from pathlib import Path
from urllib.parse import urlsplit

from mininet_scenarios.emulation import WIDEST
from mininet_scenarios.outside import Address
from mininet_scenarios.scenarios import NAMES
from topology import RateError, parse_rate
from topology.examples import EXAMPLES

_NEEDS_FILE = ("between", "default_capacity", "widest")


def parse() -> argparse.Namespace:
    """The options, with `file` set if the name is not a scenario's. Exits with 2 on a mistake."""
    parser = _parser()
    options = parser.parse_args()
    name, options.file = options.name, None
    if name is not None and name not in NAMES:
        options.file = Path(name) if Path(name).exists() else EXAMPLES.get(name)
        if options.file is None:
            close = difflib.get_close_matches(name.lower(), [*NAMES, *EXAMPLES])
            advice = f"Did you mean {' or '.join(close)}?" if close else "See --list."
            parser.error(f"no scenario or file is called {name!r}. {advice}")
    for option in _NEEDS_FILE:
        if getattr(options, option) and not options.file:
            parser.error(f"--{option.replace('_', '-')} goes with a network file")
    if options.controller:
        if name in NAMES:
            parser.error("a scenario starts its own controller: with --controller, name a file")
        if options.command or options.port or options.between:
            parser.error("--command, --port and --between do not go with --controller")
    elif options.ovsdb:
        parser.error("--ovsdb goes with --controller")
    return options


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m mininet_scenarios",
        usage="%(prog)s [NAME | FILE] [options]",
        description="Run a scenario in Mininet, and fail if what it measures is wrong.",
    )
    add = parser.add_argument
    add("name", nargs="?", metavar="NAME | FILE", help="a scenario (main), or a network to emulate")
    add("--list", action="store_true", help="list the scenarios")
    add("--keep", action="store_true", help="end at the Mininet prompt, with the API reachable")
    add("--port", type=_port, help="the port of the API and dashboard (8080)")
    add("--command", type=_words, help='the controller to run ("ryu-manager controller.app")')

    add = parser.add_argument_group("with a network file").add_argument
    add("--between", nargs=2, metavar=("SRC", "DST"), help="the pair whose frontier is checked")
    add("--default-capacity", type=_rate, metavar="RATE", help="for links that have none")
    widest = f"scale rates down until none is above this ({WIDEST // 10**6}M)"
    add("--widest", type=_rate, metavar="RATE", help=widest)

    add = parser.add_argument_group("with a controller that runs elsewhere").add_argument
    outside = "only bring up the network, connected there, until SIGTERM; may be repeated"
    add("--controller", type=_address, action="append", metavar="HOST:PORT", help=outside)
    add("--ovsdb", type=_address, metavar="HOST:PORT", help="serve OVSDB, with the rates, there")
    return parser


def _rate(text: str) -> int:
    try:
        return parse_rate(text)
    except RateError as error:
        raise argparse.ArgumentTypeError(error) from None


def _port(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 65536):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 1 to 65535")
    return int(text)


def _address(text: str) -> Address:
    try:
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.port and parts.netloc == text:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT")


def _words(text: str) -> list[str]:
    try:
        if words := shlex.split(text):
            return words
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a command")
