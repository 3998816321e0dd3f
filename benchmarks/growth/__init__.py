"""How the cost of each event grows with the number of flows.

The controller runs in the simulator, on a fat tree whose switches answer at once. Only its own work
counts, from the event until the last rule is confirmed. Encoding, sockets and the disk are left
out: ``benchmarks.controller stalls`` includes them.
"""
