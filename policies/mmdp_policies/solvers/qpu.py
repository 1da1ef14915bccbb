"""``qpu``: a D-Wave annealer, forward or reverse. It is tested on a mock, and has not run on hardware."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mmdp_gym.errors import InputError, check_flag, check_number, import_extra
from mmdp_policies.formulations.problem import Plan, Problem
from mmdp_policies.solvers.schedule import Annealer
from mmdp_policies.solvers.solution import Solution, from_samples

# Generous allowances for programming the chip and for reading it out, used to foresee a job's time.
_JOB_US, _READ_US = 30_000, 300


class BudgetSpent(InputError):
    """The next problem could take more QPU time than is left."""


def _dwave(module: str) -> Any:
    return import_extra(module, "qpu", "The qpu solver")


@dataclass(frozen=True)
class Qpu(Annealer):
    """Embeds each problem as a clique, and anneals it.

    Parameters
    ----------
    anneal_time_us
        The whole schedule, a reverse anneal's pause included.
    reinitialize_state
        Whether every reverse read begins at the start, and not where the last one ended.
    chain_strength
        By default, dwave-system's uniform torque compensation.
    budget_s
        The most QPU access time that this solver spends, over all its problems.
    sampler
        A ``DWaveSampler`` or a mock of one. By default, the one in your D-Wave configuration.
    """

    anneal_time_us: float = 20.0
    reinitialize_state: bool = True
    chain_strength: float | None = None
    budget_s: float = 10.0
    sampler: Any = None
    _spent_s: list[float] = field(default_factory=list, init=False, repr=False)
    _cliques: dict[int, list[Any]] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("anneal_time_us", self.anneal_time_us, above=True)
        check_number("budget_s", self.budget_s, above=True)
        check_flag("reinitialize_state", self.reinitialize_state)
        if self.chain_strength is not None:
            check_number("chain_strength", self.chain_strength, above=True)
        _dwave("dwave.system")
        if self.sampler is not None and not hasattr(self.sampler, "edgelist"):
            raise InputError(f"sampler must be a DWaveSampler or a mock of one, not {self.sampler!r}.")
        if self.sampler is None and not _dwave("dwave.cloud.config").load_config().get("token"):
            raise InputError(
                "The qpu solver needs a D-Wave token. Set DWAVE_API_TOKEN or run 'dwave config create'. "
                "Without a QPU, use the solver sqa or pimc."
            )

    @cached_property
    def _device(self) -> Any:
        if self.sampler is not None:
            return self.sampler
        try:
            return _dwave("dwave.system").DWaveSampler()
        except Exception as error:  # the client's errors have no common base
            raise InputError(f"Cannot reach a D-Wave QPU: {error}. Check it with 'dwave ping'.") from error

    def _clique(self, size: int) -> list[Any]:
        if size not in self._cliques:
            graph = self._device.to_networkx_graph()
            chains = _dwave("minorminer.busclique").find_clique_embedding(size, graph, use_cache=False, seed=0)
            if not chains:
                raise InputError(
                    f"A clique of {size} variables does not fit this QPU. Split the problem with max_variables."
                )
            self._cliques[size] = [chains[k] for k in range(size)]
        return self._cliques[size]

    def _schedule(self, reverse: bool) -> list[list[float]]:
        schedule = [[share * self.anneal_time_us, s] for share, s in self.corners(reverse)]
        try:
            _dwave("dwave.system").DWaveSampler.validate_anneal_schedule(self._device, schedule)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"The QPU refuses this schedule: {error}. Change anneal_time_us or pause.") from None
        return schedule

    def foreseen_s(self, n_jobs: int | None = None) -> float:
        """A generous estimate of one problem's QPU access time. By default a job takes 1,000 reads."""
        jobs = n_jobs or -(-self.reads // 1000)
        return (jobs * _JOB_US + self.reads * (self.anneal_time_us + _READ_US)) / 1e6

    def _jobs(self) -> list[int]:
        """The reads of each submission, within the device's limits and then the budget."""
        limits, read_us = self._device.properties, self.anneal_time_us + _READ_US
        in_time = int((limits["problem_run_duration_range"][1] - _JOB_US) // read_us)
        most = max(1, min(limits["num_reads_range"][1], in_time))
        jobs = [min(most, self.reads - done) for done in range(0, self.reads, most)]
        needed_s = self.foreseen_s(len(jobs))
        if sum(self._spent_s) + needed_s > self.budget_s:
            raise BudgetSpent(
                f"Stopped at the QPU budget: {sum(self._spent_s):.3g} s of {self.budget_s:g} s are spent, and "
                f"the next problem may take {needed_s:.3g} s. Raise budget_s, or use fewer reads."
            )
        return jobs

    def minimise(self, problem: Problem, start: Plan | None, seed: int) -> Solution:
        import dimod  # slow to import

        variables, jobs = problem.variables, self._jobs()
        settings: dict[str, Any] = {"anneal_schedule": self._schedule(start is not None)}
        if start is not None:
            settings["initial_state"] = dict(zip(variables, problem.encode(start).tolist(), strict=True))
            settings["reinitialize_state"] = self.reinitialize_state
        embedding = dict(zip(variables, self._clique(len(variables)), strict=True))
        embedded, bqm = (_dwave("dwave.system").FixedEmbeddingComposite(self._device, embedding), problem.to_bqm())
        parts = []
        for reads in jobs:
            parts.append(embedded.sample(bqm, num_reads=reads, chain_strength=self.chain_strength, **settings))
            self._spent_s.append(parts[-1].info["timing"]["qpu_access_time"] / 1e6)
        samples = dimod.concatenate(parts)
        broken = float(np.average(samples.record.chain_break_fraction, weights=samples.record.num_occurrences))
        return from_samples(
            problem, samples, chain_break_fraction=broken, qpu_access_s=sum(self._spent_s[-len(jobs) :])
        )
