"""Dispatch as energies to minimise. A formulation knows no solver and no environment."""
