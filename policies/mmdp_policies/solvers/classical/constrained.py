"""Any dimod sampler of constrained quadratic models, such as D-Wave's hybrid service."""

from dataclasses import replace
from typing import Any

import numpy as np

from mmdp_gym.aliases import ProblemLike, Sampler
from mmdp_gym.errors import InputError, check_names
from mmdp_policies.formulations.problem import Plan
from mmdp_policies.solvers.classical.samplers import sampler_options
from mmdp_policies.solvers.common.budget import Meter
from mmdp_policies.solvers.common.solution import Solution, from_bits


class CqmSampler:
    """``options`` go to its ``sample_cqm``. If no read keeps the constraints, the lowest is repaired."""

    def __init__(self, sampler: Sampler, budget_s: float | None = None, **options: Any) -> None:
        self._sampler = sampler
        self._options = options
        self._accepted = sampler_options(sampler)
        self.meter = Meter(sampler, budget_s)
        check_names(f"option of {type(sampler).__name__}", options, self._accepted)

    def minimise(self, problem: ProblemLike, start: Plan | None, seed: int) -> Solution:
        name = type(self._sampler).__name__
        if start is not None:
            raise InputError(f"{name} takes no start. Leave it out.")
        cqm = problem.to_cqm()
        options = ({"seed": seed} if "seed" in self._accepted else {}) | self._options
        samples, bill = self.meter.run(self._sampler.sample_cqm, cqm, options)
        if not len(samples):
            raise InputError(f"{name} returned no sample. Give it more time.")
        labels = list(cqm.variables)
        reads = np.rint(samples.record.sample[:, [samples.variables.index(label) for label in labels]]).astype(np.int8)
        energies = cqm.objective.energies((reads, labels))
        is_valid = np.ones(len(reads), bool)
        for constraint in cqm.constraints.values():
            excess = constraint.lhs.energies((reads, labels)) - constraint.rhs
            is_valid &= excess == 0 if constraint.sense.value == "==" else excess <= 0
        lowest = dict(zip(labels, reads[np.lexsort((energies, ~is_valid))[0]], strict=True))
        bits = np.array([lowest.get(label, 0) for label in problem.variables])
        return replace(from_bits(problem, bits, np.where(is_valid, energies, np.inf)), info=bill)
