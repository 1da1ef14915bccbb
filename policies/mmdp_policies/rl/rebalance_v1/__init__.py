"""``MMDP-Rebalance-v1`` lets an agent say every ten minutes where the free vehicles should be, in any town.

``features.py`` is what the agent sees, and ``control.py`` is what its action does. The dispatcher that carries the
action out is in ``coverage_model.py`` and ``coverage_problem.py``. These files define a published id, so their results
must never change. For that reason they share no code with the policy ``cover``, and an import contract keeps it so.
"""
