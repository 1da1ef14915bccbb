"""This package chooses a scenario's stations, the size of its fleet and its plugs, for ``mmdp plan``.

`search` runs the three steps in order. `siting` proposes layouts of stations among the allowed `sites`, with the
k-medians algorithm in `medians`. `sizing` finds the smallest fleet that meets a target, and `plugs` the fewest plugs.
Every candidate is judged by simulation in `trials`, on recorded days from which `seasons` has removed the season.
"""
