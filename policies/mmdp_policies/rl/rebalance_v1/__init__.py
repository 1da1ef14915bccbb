"""``MMDP-Rebalance-v1`` lets an agent say every ten minutes where the free vehicles should be, in any town.

``features.py`` is what the agent sees, and ``control.py`` is what its action does. The dispatcher that carries the
action out is in ``coverage_model.py`` and ``coverage_problem.py``. These files define a published id, so their results
must never change. For that reason they import nothing from the policy ``cover``, which an import contract checks.
The general algorithms that they do use, such as matching and local search, are held by the id's trajectory tests.

``period.py`` plays a whole period in one compiled call, and ``vector_env.py`` shares such calls between threads.
"""
