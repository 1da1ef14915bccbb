"""All solvers share these modules.

`solution` defines a solver and its answer, `schedule` the options of an anneal, and `budget` the limit on paid time.
`split` and `relaxed` wrap another solver, and `lagrangian` builds the QUBO that `relaxed` gives it in each round.
"""
