"""The controller against what a Ryu user would otherwise assemble, on real Open vSwitch.

All parts take an hour, and need what the lab needs. Each controller has one core, shared with
its client; Open vSwitch, the hosts and wrk have the other. The store is SQLite on disk. The k=4 fat
tree is of veth pairs. The k=16 one is of patch ports, with 32 hosts, and its switches are one
process, which slows each round with them to 20 to 40 ms.

Each figure is the median of five rounds or more, with the lowest and the highest. Where there is a
baseline, the two take turns, and the ratio is the median of the rounds' ratios. A round has 60
single flows, and one batch and one cut of each kind.

Lost traffic is the longest gap in 1,000 packets a second. The time to notice a cut includes the
command that makes it. ofctl_rest has no barrier, so the baseline confirms by asking each switch one
question. It learns of a cut by polling each millisecond.

Where the time goes: one flow costs a flush to disk and two confirmed rounds with the switches, or
one on a path that is in use. A batch and a mass repair are bound by the controller's one core.
"""
