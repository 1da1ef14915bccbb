"""Learned policies, and what trains them."""
