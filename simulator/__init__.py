"""The real controller on simulated switches, in one process and on a clock of its own.

The engine, its loop, the leadership and the background tasks all run as they do in service. The
simulator stands in for what they are given: the scheduler, the transport and the store. So a run
needs no root and no socket, takes no real time to wait, and goes the same way every time.

Tests and benchmarks use it. It is not part of the installed package.
"""
