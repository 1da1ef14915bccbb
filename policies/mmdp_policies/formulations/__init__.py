"""These modules state a dispatch decision as an energy to minimise. A formulation knows no solver and no environment.

`problem` says what a solver may ask of any formulation. `one_stop` implements all of that for problems in which each
vehicle gets one target, and `dispatch` and `cover` are two such problems. `vrp` has variables of its own. `terms` adds
a user's term to any of them, and `constraints` exports them with real constraints. `costs`, `station_times` and
`power_sums` compute the inputs of the dispatch problem.

Throughout, N is the number of vehicles, n_s that of stations and n_c that of customers. The targets are the stations
and then the customers, and H is the energy. docs/mathematics.md has the equations.
"""
