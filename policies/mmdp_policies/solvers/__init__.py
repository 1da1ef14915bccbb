"""The solvers minimise a problem's energy, and know no environment.

`table` lists them by name and has `solve`, the one call that runs any of them. The solvers in `classical` run on this
machine, and those in `qpu` run on real or simulated qubits. `common` holds what they share, and the two wrappers that
split a problem or relax its constraints.
"""
