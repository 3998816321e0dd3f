"""Giving this machine's switch ports a queue for flows. The controller itself never does that."""
