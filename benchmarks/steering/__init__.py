"""What best-effort TCP traffic gets from fitroute and from the usual ways to forward it.

A whole run takes 20 minutes, as root. Each host sends one greedy CUBIC stream. Rates are taken over
3 s, after 10 s for steering and 2 s for the others. The wide-area network is the example ``coast``
at 1/500 of its rates, with a random permutation. There, fitroute without steering is behind ECMP
because it counts hops, whereas ECMP's costs avoid narrow links.

The single switch delivers only 93% of its links' rate, because acknowledgements wait behind other
streams' data. In the simulation it loses nothing, so at k=4 the simulated shares (the chart's
diamonds) lie 2 to 7 points below the measured ones.
"""
