"""This package plays policies on seeds, in parallel and resumably.

Start at `study`, which splits tasks into batches. `episodes` plays one batch, through `policy_adapter`. Meanwhile
`traces` collects sums for charts, and `reversals` counts the orders that are taken back. `workers` spreads the batches
over processes, and `progress` shows how far they are. `store` keeps them on disk, and uses `probes` to tell whether an
earlier release's episodes still hold. `qpu_runs` guards a paid solver's budget.

`policy_spec` and `changes` read policies and scenario changes from text, and `policy_code` finds a user's source files.
`suite` lists the benchmark's episodes, and `sampled_problems` takes problems from the simulator.
"""
