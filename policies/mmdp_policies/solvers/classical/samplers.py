"""Single-flip samplers: ``neal``, ``pimc``, and any dimod sampler."""

import inspect
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mmdp_gym.aliases import Bqm, Sampler
from mmdp_gym.errors import InputError, check_count, check_names, check_number
from mmdp_policies.solvers.common.budget import Meter
from mmdp_policies.solvers.common.schedule import Annealer
from mmdp_policies.solvers.common.solution import RawSampler, Reads, reads_of


def _starting_at(start: dict[Any, int] | None) -> dict[str, Any]:
    if start is None:
        return {}
    return {
        "initial_states": (np.array([list(start.values())], np.int8), list(start)),
        "initial_states_generator": "tile",
    }


def _never_zero(seed: int) -> int:
    """With 0, the path-integral sampler differs from run to run."""
    return seed or 2**31 - 1


@dataclass(frozen=True)
class Neal(Annealer, RawSampler):
    """Classical simulated annealing. β rises geometrically from ``beta_hot`` at s = 0 to ``beta_cold``."""

    sweeps: int = 1000
    beta_hot: float = 4.0
    beta_cold: float = 14.0
    relaxed_defaults: ClassVar = {"reads": 30, "sweeps": 200, "beta_hot": 1.0, "beta_cold": 20.0}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("sweeps", self.sweeps, 1, 10_000_000)
        check_number("beta_cold", self.beta_cold, check_number("beta_hot", self.beta_hot, above=True))

    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, barrier: float) -> Reads:
        from neal import SimulatedAnnealingSampler  # loads dimod

        betas = self.beta_hot * (self.beta_cold / self.beta_hot) ** self.course(start is not None, self.sweeps)
        schedule = {"beta_schedule_type": "custom", "beta_schedule": betas / barrier}
        samples = SimulatedAnnealingSampler().sample(
            bqm, num_reads=self.reads, seed=seed, **schedule, **_starting_at(start)
        )
        return reads_of(samples, bqm.variables)


@dataclass(frozen=True)
class Pimc(Annealer, RawSampler):
    """Path-integral Monte Carlo of ``s H + (1 - s) field Σσx`` at the inverse temperature ``beta``."""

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

    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, barrier: float) -> Reads:
        from dwave.samplers import PathIntegralAnnealingSampler  # loads dimod

        s = self.course(start is not None, self.sweeps)
        samples = PathIntegralAnnealingSampler().sample(
            bqm,
            num_reads=self.reads,
            seed=_never_zero(seed),
            beta_schedule_type="custom",
            Hp_field=self.beta * s / barrier,
            Hd_field=self.beta * self.field * (1 - s),
            **_starting_at(start),
        )
        return reads_of(samples, bqm.variables)


def sampler_options(sampler: Sampler) -> list[str]:
    """What its ``sample`` takes. Many samplers list only a part of that in ``parameters``."""
    _, *rest = inspect.signature(getattr(sampler, "sample", None) or sampler.sample_cqm).parameters.values()
    named = [
        parameter.name for parameter in rest if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    ]
    return list(dict.fromkeys([*(getattr(sampler, "parameters", None) or ()), *named]))


class AnySampler(RawSampler):
    """A dimod sampler. ``options`` go to its ``sample``, with the seed and the start if it takes them."""

    relaxed_defaults: ClassVar = {"num_reads": 30}

    def __init__(self, sampler: Sampler, budget_s: float | None = None, **options: Any) -> None:
        self.meter = Meter(sampler, budget_s)
        self._sampler = sampler
        self._options = options
        self._accepted = sampler_options(sampler)
        check_names(f"option of {type(sampler).__name__}", options, self._accepted)

    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, barrier: float) -> Reads:
        name = type(self._sampler).__name__
        ours = {"seed": _never_zero(seed), **_starting_at(start)}
        if start is not None and "initial_states" not in self._accepted:
            if "initial_state" not in self._accepted:
                raise InputError(f"{name} takes no initial_states. Leave out the start.")
            ours["initial_state"] = start
        options = {key: value for key, value in ours.items() if key in self._accepted} | self._options
        samples, bill = self.meter.run(self._sampler.sample, bqm, options)
        if not len(samples):
            raise InputError(f"{name} returned no sample. Give it more reads or time.")
        return reads_of(samples, bqm.variables)._replace(info=bill)
