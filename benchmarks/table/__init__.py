"""How fast the table is filled, updated and read: `python -m benchmarks.table`.

A run takes two minutes. It reads the wall clock, with every core in use, and ratios move by up to a
third between runs. No time includes making the Network. The manual's figures are with numba 0.68,
rustworkx 0.18, igraph 1.0, scipy 1.17 and networkx 3.6.

Updates are the median over random links that are cut and brought back. A rebuild gains from a
second core and an update hardly does: about half of it is sorting and comparing the edges, and
copying the page index. Lookups are the mean over 10,000 random pairs. Memory is the peak of a whole
process that fills the table and updates it once. The time to compile is not measured here: it is
that of ``topology.paths.warm_up()`` with NUMBA_CACHE_DIR set to an empty folder.
"""
