"""Trained agents as policies, and their files."""
