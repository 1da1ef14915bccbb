"""Each module here does the work of one command: it checks the input, plays the episodes, and returns the result.

The public functions of ``mmdp_lab`` are defined here, and ``cli`` calls them.
"""
