"""A private Open vSwitch and Mininet lab, and the scenarios that run in it.

docs/guides/mininet.md is the manual. The members of the lab's classes that it names are public.
"""

from mininet_scenarios.lab.commands import LabError, wait_until
from mininet_scenarios.lab.harness import Lab
from mininet_scenarios.lab.isolation import isolate
from mininet_scenarios.networks import fat_tree, from_links, line, ring, three_paths

__all__ = [
    "Lab",
    "LabError",
    "fat_tree",
    "from_links",
    "isolate",
    "line",
    "ring",
    "three_paths",
    "wait_until",
]
