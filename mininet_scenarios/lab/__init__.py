"""The parts of the lab. Its public names are exported by :mod:`mininet_scenarios`."""
