"""All solvers share these modules.

`solution` defines a solver and its answer, `schedule` the options of an anneal, and `budget` keeps the ledgers of
paid time, in which `meter` enters the calls of a user's sampler.
`split` and `relaxed` wrap another solver, and `lagrangian` builds the QUBO that `relaxed` gives it in each round.
"""
