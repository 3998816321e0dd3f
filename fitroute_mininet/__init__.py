"""fitroute in stock Mininet: a controller, commands for the prompt, and topologies from files.

This runs under Mininet's own Python, which may be as old as 3.8 and has none of our packages. So it
imports only Mininet and the standard library, and runs the ``fitroute`` command for the rest.
``fitroute mininet-plugin`` writes the file through which that Python finds it.
"""

from fitroute_mininet.file_topo import FileTopo
from fitroute_mininet.node import Fitroute
from fitroute_mininet.prompt import CLI

__all__ = ["CLI", "FileTopo", "Fitroute"]
