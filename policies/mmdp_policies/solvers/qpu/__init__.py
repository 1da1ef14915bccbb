"""Annealing on qubits: a D-Wave QPU, or a simulated chip."""
