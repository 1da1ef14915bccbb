"""Solvers and samplers that run on this machine."""
