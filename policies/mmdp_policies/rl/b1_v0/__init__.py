"""``MMDP-B1-v0`` lets an agent set the weight B1 of the paper's QUBO at every decision."""
