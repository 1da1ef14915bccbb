"""These are the policies that need no training, and the parts that they share.

``base.py`` has the classes that every policy derives from, and ``episode_state.py`` has their memory. ``greedy.py`` is
the shortest example of a compiled policy, and ``solving.py`` is the base of the QUBO policies. ``paper/``, ``cover/``
and ``rebalancers/`` each hold one family. A policy gets its name from an entry in ``mmdp_policies/table.py``.
"""
