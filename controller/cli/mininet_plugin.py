"""``fitroute mininet-plugin``."""

import hashlib
import importlib.util
import os
import sys
import tempfile
from pathlib import Path

from controller.cli import file_options, files, options, output
from controller.cli.failures import Failure

# Python 2 must be able to parse this, to get as far as the message. And mn copies its globals.
_LOADER = '''\
"""Written by `fitroute mininet-plugin`. Give it to `mn --custom`, or to runpy.run_path."""


def _load_fitroute(package, installed):
    import sys

    if sys.version_info < (3, 8):
        sys.exit("fitroute's plugin needs Python 3.8 or later. Use the mn in fitroute's .venv/bin.")
    import importlib.util

    spec = importlib.util.spec_from_file_location("fitroute_mininet", package)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    was, sys.dont_write_bytecode = sys.dont_write_bytecode, True  # no files of root's
    spec.loader.exec_module(module)
    from fitroute_mininet import custom, installation

    sys.dont_write_bytecode = was
    installation.current = installation.Installation(*installed)
    return custom.FOR_MN


globals().update(_load_fitroute({package!a}, {installed!a}))
'''


def mininet_plugin() -> None:
    """Print the path of the plugin for Mininet.

    \b
    sudo mn --custom "$(fitroute mininet-plugin)" --controller fitroute
    """
    spec = importlib.util.find_spec("fitroute_mininet")
    if spec is None:
        raise Failure("missing_package", "The plugin is not installed. Install fitroute again.")
    folders = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    python_path = os.pathsep.join(str(Path(folder).absolute()) for folder in folders)
    installed = (sys.executable, python_path, os.getuid(), os.getgid())
    text = _LOADER.format(package=spec.origin, installed=installed)
    cache = Path(os.environ.get("XDG_CACHE_HOME", ""))
    if not cache.is_absolute():
        cache = Path.home() / ".cache"
    # Each installation has a file of its own.
    folder = cache / "fitroute" / hashlib.sha256(text.encode()).hexdigest()[:12]
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=folder, delete=False) as draft:
        draft.write(text)
    print(Path(draft.name).replace(folder / "fitroute_mininet.py"))


@file_options.taking(file_options.OF_NETWORK)
def mininet_network(
    network: options.NetworkFile = None, reading: file_options.Reading = file_options.AS_IT_SAYS
) -> None:
    """Print a network file as JSON for the plugin, whose Python cannot import the readers."""
    from controller.planning.numbering import number_nodes, plain_names

    net = files.load_network(network or "-", reading)
    names = plain_names(net)
    nodes = [
        {"node": node, "name": net.names.get(node, node), "shown": names[node]}
        | {"position": net.coordinates.get(node), **numbers._asdict()}
        for node, numbers in number_nodes(net).items()
    ]
    has_costs = net.has_costs
    links = [
        {"src": x.src, "dst": x.dst, "capacity_bps": x.capacity, "latency_ms": x.delay_ms}
        | ({"cost": x.cost} if has_costs else {})
        | ({"risks": " ".join(net.risks[index])} if index in net.risks else {})
        for index, x in enumerate(net.edges)
    ]
    output.show_json({"nodes": nodes, "links": links})
