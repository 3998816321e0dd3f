"""Placing flows jointly. ``optimiser.py`` and ``moves.py`` are the entry points."""
