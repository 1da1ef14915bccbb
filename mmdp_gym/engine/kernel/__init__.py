"""The compiled simulation: its state, and what one step does to it."""
