"""The controller against what a Ryu user would otherwise assemble, on real Open vSwitch."""
