"""How the cost of each event grows with the number of flows.

The real engine runs on a fat tree of ideal switches, which answer at once, and on a clock of the
benchmark's own. Only the engine's work counts, from the event until the last rule is confirmed.
Encoding, sockets and the store are left out: ``benchmarks.controller stalls`` includes them.
"""
