"""Routing policies: functions ``choose(network, demand)`` that pick a flow's path."""
