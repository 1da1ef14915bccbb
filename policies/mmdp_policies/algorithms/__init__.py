"""These modules solve matching and transportation problems on plain arrays, and know no environment or QUBO.

`matching` gives each row of a cost matrix a column of its own, and hands wide matrices to `wide_matching`. `transport`
sends vehicles to customers and to stations with convex costs, and hands large fleets to `large_transport`. All four
augment along shortest paths, with the steps in `search`, `scans` and `heap`. `scaling` and `admission` prepare a
transportation problem, and `pairing` serves the VRP baseline.

The way in which these algorithms break ties is a part of the dynamics of published environment ids, and must not
change.
"""
