"""This package holds the environments, which put the interfaces of Gymnasium and PettingZoo on a `Simulation`.

`single` is ``MMDP-v0``, and `vector` steps many copies of it at once. Both check their input with `arguments`.
`parallel` makes each vehicle a PettingZoo agent, and `agents` loads that module on demand. `base` holds the parts that
the environments of `mmdp_policies` use too.
"""
