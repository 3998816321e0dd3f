"""How fast the table is filled, updated and read: `python -m benchmarks.table`."""
