"""How much placing flows jointly gains, and how near the best it comes.

Requests that arrive singly go through the controller's planning and waves, without switches. After
each refusal, an independent search tries every sequence of lossless moves. Where it gives up, the
manual's share counts the request as missed.

The manual's plans are of REPETITA's rf3257_real_hard, rf1755_real_hard and Geant2012 (with
Geant2012.0000.demands), and of SNDlib's ta2.txt with ``--default-capacity 504G``, the commonest
capacity on its other links. Their times are the processor time of the whole ``fitroute plan``.
"""
