"""This package holds the parts that these environments share with the environments that are built on them.

`batched_env` is the base class of the vector environments. `fixed_scenario` keeps an environment's scenario from being
replaced, and `recording` lets dataset libraries record an environment.
"""
