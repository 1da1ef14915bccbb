"""Minimising an energy. A solver knows no environment."""
