"""The parts of the kernel for traffic, surprises, plugs and logs.

The kernel's functions take an `Options`, or None where the scenario needs none of these. numba drops each branch
``if options is not None`` when it compiles for None, so a plain scenario pays nothing for them.
"""
