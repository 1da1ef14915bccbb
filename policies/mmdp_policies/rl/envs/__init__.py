"""Environments in which an agent steers a dispatcher."""
