"""Single-flip samplers on the raw QUBO: ``neal``, ``pimc``, and any dimod sampler."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmdp_gym.errors import InputError, check_count, check_names, check_number
from mmdp_policies.formulations.problem import Plan, Problem
from mmdp_policies.solvers.schedule import Annealer
from mmdp_policies.solvers.solution import Solution, from_samples


def _starting_at(problem: Problem, start: Plan | None) -> dict[str, Any]:
    if start is None:
        return {}
    return {"initial_states": (problem.encode(start)[None], problem.variables), "initial_states_generator": "tile"}


def _barrier(problem: Problem) -> float:
    """What breaking a constraint costs. Schedules are relative to it."""
    return getattr(problem, "penalty", 1.0)


@dataclass(frozen=True)
class Neal(Annealer):
    """Classical simulated annealing. β rises geometrically from ``beta_hot`` at s = 0 to ``beta_cold``."""

    sweeps: int = 1000
    beta_hot: float = 4.0
    beta_cold: float = 14.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("sweeps", self.sweeps, 1, 10_000_000)
        check_number("beta_cold", self.beta_cold, check_number("beta_hot", self.beta_hot, above=True))

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        from neal import SimulatedAnnealingSampler  # loads dimod

        betas = self.beta_hot * (self.beta_cold / self.beta_hot) ** self.course(start is not None, self.sweeps)
        samples = SimulatedAnnealingSampler().sample(
            problem.to_bqm(),
            num_reads=self.reads,
            seed=seed,
            beta_schedule_type="custom",
            beta_schedule=betas / _barrier(problem),
            **_starting_at(problem, start),
        )
        return from_samples(problem, samples)


@dataclass(frozen=True)
class Pimc(Annealer):
    """Path-integral Monte Carlo of ``s H + (1 - s) field Σσx`` at the inverse temperature ``beta``."""

    reads: int = 20
    sweeps: int = 200
    beta: float = 25.0
    field: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("sweeps", self.sweeps, 1, 10_000_000)
        check_number("beta", self.beta, above=True)
        check_number("field", self.field, above=True)

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        from dwave.samplers import PathIntegralAnnealingSampler  # loads dimod

        s = self.course(start is not None, self.sweeps)
        samples = PathIntegralAnnealingSampler().sample(
            problem.to_bqm(),
            num_reads=self.reads,
            seed=seed or 2**31 - 1,  # with 0, this sampler differs from run to run
            beta_schedule_type="custom",
            Hp_field=self.beta * s / _barrier(problem),
            Hd_field=self.beta * self.field * (1 - s),
            **_starting_at(problem, start),
        )
        return from_samples(problem, samples)


class AnySampler:
    """A dimod sampler. ``options`` go to its ``sample``, with the seed and the start if it takes them."""

    def __init__(self, sampler: Any, **options: Any) -> None:
        check_names(f"option of {type(sampler).__name__}", options, sampler.parameters)
        self._sampler, self._options = sampler, options

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        accepted = self._sampler.parameters
        if start is not None and "initial_states" not in accepted:
            raise InputError(f"{type(self._sampler).__name__} takes no initial_states. Leave out the start.")
        ours = {"seed": seed, **_starting_at(problem, start)}
        options = {name: value for name, value in ours.items() if name in accepted} | self._options
        samples = self._sampler.sample(problem.to_bqm(), **options)
        if not np.size(samples.record.energy):
            raise InputError(f"{type(self._sampler).__name__} returned no sample. Give it more reads or time.")
        return from_samples(problem, samples)
