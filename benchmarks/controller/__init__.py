"""The controller against what a Ryu user would otherwise assemble, on real Open vSwitch.

All parts take 20 minutes, and need what the lab needs. Each controller has one core, shared with
its client; Open vSwitch, the hosts and wrk have the other. The store is SQLite on disk. The k=4 fat
tree is of veth pairs. The k=16 one is of patch ports, with 32 hosts, and its switches are one
process, which slows each round with them to 20 to 40 ms.

Times are medians: of 200 single flows, of 7 batches or cuts, and of 21 changes beside many flows.
The rest are single measurements. Lookups are wrk on 8 connections for 10 s, between random
switches; "while the table changes", it is recomputed five times a second. Lost traffic is the
longest gap in 1,000 packets a second. The time to notice a cut includes the command that makes it.
ofctl_rest has no barrier, so the baseline confirms by asking each switch one question. It learns of
a cut by polling each millisecond.

Where the time goes: one flow costs a flush to disk and two confirmed rounds with the switches, and
a request with two moves six rounds. A batch is bound by the controller's one core. A third of
discovery goes to the flood tree and the unicast trees. Beside many flows, a reservation on the
table's path makes a lookup search.
"""
