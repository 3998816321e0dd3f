"""How fast the table is filled, updated and read: `python -m benchmarks.table`.

A run takes three minutes. It reads the wall clock, with every core in use. Each speed-up is the
median of five rounds that alternate fitroute and its baseline, with the lowest and the highest in
brackets. No time includes making the Network. The manual's figures are with numba 0.68,
rustworkx 0.18, igraph 1.0, scipy 1.17 and networkx 3.6.

A round of updates is the median over random links that are cut and brought back. A rebuild gains
more from a second core than an update does, so a busy machine flatters that speed-up. Lookups are
the mean over 10,000 random pairs. Memory is the peak of a whole process that fills the table and
updates it once. The time to compile is not measured here: it is that of
``topology.paths.warm_up()`` with NUMBA_CACHE_DIR set to an empty folder.
"""
