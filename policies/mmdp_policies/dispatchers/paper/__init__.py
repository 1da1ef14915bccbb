"""These are the dispatchers of Goto and Ohzeki's paper, and those that are built on its QUBO.

``qubo_policy.py`` is the policy. It gets θ from ``warm_up.py``, τ from ``tau.py``, and each decision's arrays from
``decisions.py``. ``single_observation.py`` and ``large_fleet.py`` reach the same optimum faster in two common cases.
docs/mathematics.md defines the symbols.
"""
