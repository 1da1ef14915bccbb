"""These solvers hand the problem to a dimod sampler: ``neal``, ``pimc``, or any sampler that the user gives."""

import inspect
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mmdp_gym.errors import InputError, check_count, check_names, check_number
from mmdp_policies.formulations.problem import Bqm, Cqm, Plan, Problem, SampleSet, require
from mmdp_policies.solvers.common.meter import BudgetMeter
from mmdp_policies.solvers.common.schedule import Annealer
from mmdp_policies.solvers.common.solution import RawSampler, Reads, Solution, from_bits, reads_of


def _starting_at(start: dict[Any, int] | None) -> dict[str, Any]:
    """Return the options with which Ocean's samplers begin every read at ``start``."""
    if start is None:
        return {}
    states = np.array([list(start.values())], np.int8), list(start)
    return {"initial_states": states, "initial_states_generator": "tile"}


def _never_zero(seed: int) -> int:
    """Replace the seed 0, with which the path-integral sampler differs from run to run."""
    return seed or 2**31 - 1


@dataclass(frozen=True)
class Neal(Annealer, RawSampler):
    """This solver is classical simulated annealing, which flips one bit at a time.

    Parameters
    ----------
    sweeps
        The steps of the schedule. Each step tries to flip every bit once.
    beta_hot, beta_cold
        The inverse temperatures at s = 0 and s = 1, in units of 1 / penalty. β is geometric in between.
    """

    sweeps: int = 1000
    beta_hot: float = 4.0
    beta_cold: float = 14.0
    relaxed_defaults: ClassVar = {"reads": 30, "sweeps": 200, "beta_hot": 1.0, "beta_cold": 20.0}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("sweeps", self.sweeps, 1, 10_000_000)
        check_number("beta_cold", self.beta_cold, check_number("beta_hot", self.beta_hot, above=True))

    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, penalty: float) -> Reads:
        from neal import SimulatedAnnealingSampler  # loads dimod

        betas = self.beta_hot * (self.beta_cold / self.beta_hot) ** self.s_by_sweep(start is not None, self.sweeps)
        options = {"beta_schedule_type": "custom", "beta_schedule": betas / penalty, **_starting_at(start)}
        samples = SimulatedAnnealingSampler().sample(bqm, num_reads=self.reads, seed=seed, **options)
        return reads_of(samples, bqm.variables)


@dataclass(frozen=True)
class Pimc(Annealer, RawSampler):
    """This solver is path-integral Monte Carlo of ``s H + (1 - s) field Σσx``, which flips one bit at a time.

    Parameters
    ----------
    sweeps
        The steps of the schedule.
    beta, field
        The inverse temperature and the transverse field, with the problem's penalty as the unit of energy.
    """

    reads: int = 20
    sweeps: int = 200
    beta: float = 25.0
    field: float = 0.1
    relaxed_defaults: ClassVar = {"reads": 12, "sweeps": 60, "beta": 12.0, "field": 0.3}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("sweeps", self.sweeps, 1, 10_000_000)
        check_number("beta", self.beta, above=True)
        check_number("field", self.field, above=True)

    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, penalty: float) -> Reads:
        from dwave.samplers import PathIntegralAnnealingSampler  # loads dimod

        s = self.s_by_sweep(start is not None, self.sweeps)
        fields = {"Hp_field": self.beta * s / penalty, "Hd_field": self.beta * self.field * (1 - s)}
        options = {"beta_schedule_type": "custom", **fields, **_starting_at(start)}
        samples = PathIntegralAnnealingSampler().sample(bqm, num_reads=self.reads, seed=_never_zero(seed), **options)
        return reads_of(samples, bqm.variables)


def sampler_options(sampler: Any) -> list[str]:
    """List the options of a sampler's ``sample`` or ``sample_cqm``. Many samplers list only some in ``parameters``."""
    _, *rest = inspect.signature(getattr(sampler, "sample", None) or sampler.sample_cqm).parameters.values()
    named = [option.name for option in rest if option.kind not in (option.VAR_KEYWORD, option.VAR_POSITIONAL)]
    return list(dict.fromkeys([*(getattr(sampler, "parameters", None) or ()), *named]))


class _Adapter:
    """An adapter calls a user's sampler with the user's ``options``, and within ``budget_s`` seconds of paid time."""

    def __init__(self, sampler: Any, budget_s: float | None = None, **options: Any) -> None:
        self.meter = BudgetMeter(sampler, budget_s)
        self._sampler = sampler
        self._name = type(sampler).__name__
        self._options = options
        self._accepted = sampler_options(sampler)
        check_names(f"option of {self._name}", options, self._accepted)

    def _call(self, method: str, model: "Bqm | Cqm", offered: dict[str, Any]) -> tuple[SampleSet, dict[str, float]]:
        """Return the samples and their cost. The sampler also gets those ``offered`` options that it takes."""
        options = {name: value for name, value in offered.items() if name in self._accepted} | self._options
        samples, bill = self.meter.run(getattr(self._sampler, method), model, options)
        if not len(samples):
            raise InputError(f"{self._name} returned no sample. Give it more reads or time.")
        return samples, bill


class BqmAdapter(_Adapter, RawSampler):
    """This solver is any dimod sampler of binary quadratic models. It gets the seed and the start if it takes them."""

    relaxed_defaults: ClassVar = {"num_reads": 30}

    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, penalty: float) -> Reads:
        offered = {"seed": _never_zero(seed), **_starting_at(start)}
        if start is not None and "initial_states" not in self._accepted:
            if "initial_state" not in self._accepted:
                raise InputError(f"{self._name} takes no initial_states. Leave out the start.")
            offered["initial_state"] = start
        samples, bill = self._call("sample", bqm, offered)
        return reads_of(samples, bqm.variables)._replace(info=bill)


class CqmAdapter(_Adapter):
    """This solver is any dimod sampler of constrained models. If no read is valid, the lowest read is repaired."""

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        if start is not None:
            raise InputError(f"{self._name} takes no start. Leave it out.")
        require(problem, self._name, "variables", "to_cqm")
        cqm = problem.to_cqm()
        samples, bill = self._call("sample_cqm", cqm, {"seed": seed})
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
