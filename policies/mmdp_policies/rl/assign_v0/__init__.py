"""``MMDP-Assign-v0`` has the action of ``MMDP-v0``, with padded spaces and features that are alike in every town.

`spaces` names the features, and `features` computes them. `env` is the single environment, and `vector` the vector
environment, whose `copies` step in compiled code. `control` lets an agent play in ``MMDP-v0``. What this id observes
and rewards must not change.
"""
