"""``ppo-assign`` is a network that makes the assignment itself, in any town. No built-in dispatcher takes part in it.

`scores` has the network, which runs on NumPy and on torch. `policy` turns its scores into an action by exact matching.
`sb3_policy` lets stable-baselines3 train it on ``MMDP-Assign-v0``, and `imitation` gives it a start.
"""
