"""This package chooses a scenario's stations, fleet, batteries and plugs, for ``mmdp plan``.

`search` runs the steps in order. `siting` proposes layouts of stations among the allowed `sites`, with the k-medians
algorithm in `medians`. `sizing` finds the smallest fleet that meets a target, and `plugs` the fewest plugs. Both use
the search in `boundary`. Every candidate is judged by simulation in `trials`, under all its `conditions`, on the `days`
of the history from which `seasons` has removed the season. `review` then measures the chosen plan, with its `capacity`.
"""
