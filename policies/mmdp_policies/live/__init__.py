"""Dispatching a fleet that we do not simulate."""
