"""``MMDP-Rebalance-v0`` lets an agent set each station's share of the free vehicles at every decision."""
