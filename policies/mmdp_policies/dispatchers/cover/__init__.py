"""``cover``: its weights, the arrays of one decision, and the policy."""
