"""These modules anneal on qubits: those of a D-Wave QPU, or those of a simulated chip.

`annealer` maps a QUBO to chains of qubits with `embedding`, and divides the reads into jobs within the limits that
`devices` knows. For a real QPU, `jobs` submits each job, with `retries`, and `answers` stores the results. `chip`
simulates the jobs instead, and `chip_sampler` offers that simulation as a dimod sampler. `forecast` estimates the cost
of a run before the run starts.
"""
