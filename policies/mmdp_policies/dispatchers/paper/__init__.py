"""The dispatchers of Goto and Ohzeki's paper, and those built on its QUBO."""
