"""Flows: what users request, and where each one goes. Nothing in here does I/O."""
