"""These solvers run on this machine, or hand the problem to a user's dimod sampler.

`exact`, `local` (with its kernel `descent`) and `sqa` work on valid plans alone. `gurobi` and those in `samplers` work
on the bits of the QUBO, so their answers may need a repair.
"""
