"""The solver ``qpu`` anneals on a D-Wave QPU, forward or in reverse. It shares its base class with ``chip``.

It is tested on simulated chips and against a stand-in for D-Wave's service, and has not run on hardware.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from mmdp_gym.errors import InputError, check_flag, check_number
from mmdp_gym.files import PathLike, check_writable
from mmdp_policies.formulations.problem import Bqm, SampleSet
from mmdp_policies.solvers.common.budget import BudgetSpent, Charge, has_payer, open_ledger
from mmdp_policies.solvers.common.schedule import Annealer
from mmdp_policies.solvers.common.solution import RawSampler, Reads, merged
from mmdp_policies.solvers.qpu import devices
from mmdp_policies.solvers.qpu.answers import AnswerStore, chip_of_run, job_key, save_chip_of_run, stored_chips
from mmdp_policies.solvers.qpu.embedding import Embedded, dwave, unembed
from mmdp_policies.solvers.qpu.jobs import Job, JobRecord, JobRefused


@dataclass(frozen=True)
class QubitAnnealer(Annealer, RawSampler):
    """This base class embeds a QUBO, and anneals it in jobs that keep within the chip's limits and the budget.

    Parameters
    ----------
    anneal_time_us
        The microseconds of the whole schedule, a reverse anneal's pause included.
    reinitialize_state
        Whether every reverse read begins at the start, and not where the last read ended.
    chain_strength
        The coupling within chains, as in Ocean. By default each chain gets just enough that no broken state is the
        lowest.
    budget_s
        The most seconds of QPU access time that this solver spends, over all its problems.

    Attributes
    ----------
    ledger
        The seconds of access time of each job that was paid for.
    """

    anneal_time_us: float = 20.0
    reinitialize_state: bool = True
    chain_strength: float | None = None
    budget_s: float = 10.0
    ledger: list[float] = field(default_factory=list, init=False, repr=False)
    relaxed_defaults: ClassVar = {"reads": 50}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("anneal_time_us", self.anneal_time_us, above=True)
        check_number("budget_s", self.budget_s, above=True)
        check_flag("reinitialize_state", self.reinitialize_state)
        if self.chain_strength is not None:
            check_number("chain_strength", self.chain_strength, above=True)
        dwave("dwave.system")

    @abstractmethod
    def _sampler(self) -> Any:
        """Return the ``DWaveSampler``, or the mock that describes the simulated chip."""

    @abstractmethod
    def _run(self, embedded: Embedded, job: dict[str, Any], seed: list[int], record: JobRecord, key: str) -> SampleSet:
        """Run one job, enter its cost in the ledger, and return its samples. ``key`` names the job in the store."""

    @cached_property
    def _store(self) -> AnswerStore | None:
        return None

    @property
    def device(self) -> devices.Device:
        return devices.device_of(self._sampler())

    def _jobs(self, bqm: Bqm, start: list[int] | None) -> tuple[Embedded, list[dict[str, Any]]]:
        """Embed a model, and return it with the sampler's arguments for each job."""
        embedded = Embedded(bqm, self.device.layout, self.chain_strength)
        schedule = [[share * self.anneal_time_us, s] for share, s in self.corners(start is not None)]
        try:
            dwave("dwave.system.samplers").DWaveSampler.validate_anneal_schedule(self._sampler(), schedule)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"The QPU refuses this schedule: {error}. Change anneal_time_us or pause.") from None
        settings: dict[str, Any] = {"anneal_schedule": schedule}
        if start is not None:
            settings |= {"initial_state": embedded.embed_state(start), "reinitialize_state": self.reinitialize_state}
        counts = self.device.split_reads(embedded.bqm.num_variables, settings, self.reads)
        return embedded, [{"num_reads": count, **settings} for count in counts]

    def estimate_jobs(self, bqm: Bqm, reverse: bool) -> tuple[int, float]:
        """Return how many jobs a model would take, and their seconds of access time. Raise if it does not fit."""
        embedded, jobs = self._jobs(bqm, [0] * bqm.num_variables if reverse else None)
        return len(jobs), sum(self.device.access_s(embedded.bqm.num_variables, job) for job in jobs)

    def share_budget(self, ledger: list[float]) -> None:
        """Use another solver's ledger, so that what either solver spends counts against the budget."""
        object.__setattr__(self, "ledger", ledger)

    def n_stored_jobs(self) -> int:
        """Count the answers that earlier runs with these settings have stored."""
        return self._store.count() if self._store else 0

    def _check_budget(self, needed_s: float) -> None:
        if needed_s and sum(self.ledger) + needed_s > self.budget_s:
            raise BudgetSpent(
                f"Stopped at the QPU budget: {sum(self.ledger):.3g} s of {self.budget_s:g} s are spent, and "
                f"the next problem may take {needed_s:.3g} s. Raise budget_s, or use fewer reads."
            )

    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, penalty: float) -> Reads:
        """Sample a model. If the chip refuses a job because its graph has changed, embed the model anew once."""
        try:
            return self._draw(bqm, start, seed)
        except JobRefused:
            if not devices.refresh_graph(self._sampler()):
                raise
            return self._draw(bqm, start, seed)

    def _replay(self, bqm: Bqm, start: list[int] | None, seed: int) -> Reads | None:
        """Return a model's reads if the store has them all. This needs neither the chip nor an embedding."""
        answers: list[Reads] = []
        while sum(len(answer.bits) for answer in answers) < self.reads:
            if not self._store or not (answer := self._store.load(job_key(bqm, start, seed, len(answers)))):
                return None
            answers.append(answer)
        info = merged([answer.info for answer in answers]) | {"jobs": len(answers), "stored_jobs": len(answers)}
        return Reads(np.vstack([answer.bits for answer in answers]), info, answers[0].device)

    def _draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int) -> Reads:
        """Take each job's answer from the store, or else run the job, once the budget is known to cover them all."""
        bits = None if start is None else [start[label] for label in bqm.variables]
        if stored := self._replay(bqm, bits, seed):
            return stored
        store, device = self._store, self.device
        embedded, jobs = self._jobs(bqm, bits)
        keys = [job_key(bqm, bits, seed, k) if store else "" for k in range(len(jobs))]
        answers = {k: answer for k, key in enumerate(keys) if store and (answer := store.load(key))}
        records = {}
        for k, job in enumerate(jobs):
            if k not in answers:
                fresh = JobRecord(embedded.chains, device.graph_id, device.access_s(embedded.bqm.num_variables, job))
                records[k] = (store.load_record(keys[k]) if store else None) or fresh
        unpaid_s = [record.estimate_s for record in records.values() if record.id is None]
        self._check_budget(sum(unpaid_s))
        for k, record in records.items():
            samples = self._run(embedded, jobs[k], [seed, k], record, keys[k])
            reads, info = unembed(samples, record.chains)
            info["qpu_access_s"] = samples.info["timing"]["qpu_access_time"] / 1e6
            answers[k] = Reads(reads, info, device.name)
            if store:
                store.save(keys[k], answers[k], record)
        info = merged([answers[k].info for k in sorted(answers)]) | {"jobs": len(jobs)}
        if store:
            info["stored_jobs"] = len(jobs) - len(unpaid_s)
        return Reads(np.vstack([answers[k].bits for k in sorted(answers)]), info, device.name)


@dataclass(frozen=True)
class Qpu(QubitAnnealer):
    """This solver is a D-Wave QPU. It also takes the options of `QubitAnnealer`.

    Parameters
    ----------
    sampler
        A ``DWaveSampler`` or a mock of one. The default comes from your D-Wave configuration.
    chip
        A QPU's name, or ``"pegasus"`` or ``"zephyr"`` for the largest QPU with that graph. A run that has ``answers``
        stays on its first chip.
    answers
        A folder that stores each job's id once the job is accepted, and then its answer. No job is paid for twice.
    """

    sampler: Any = None
    chip: str | None = None
    answers: PathLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sampler is None:
            devices.check_token()
        elif not hasattr(self.sampler, "edgelist"):
            raise InputError(f"sampler must be a DWaveSampler or a mock of one, not {self.sampler!r}.")
        elif self.chip is not None:
            raise InputError("A sampler has its chip already. Give either sampler or chip.")
        if self.answers is not None:
            check_writable(str(self.answers), True, folder=True)
        if has_payer():  # Otherwise this solver has a budget of its own, even on a sampler that others use.
            self.share_budget(open_ledger(dwave("dwave.system").DWaveSampler, self.sampler))

    def _sampler(self) -> Any:
        return devices.connection(self._chip) if self.sampler is None else self.sampler

    @cached_property
    def _chip(self) -> str | None:
        if self.answers is None or self.chip not in (None, *devices.TOPOLOGIES):
            return self.chip
        return chip_of_run(self.answers, self.chip) or self.chip

    def _run(self, embedded: Embedded, job: dict[str, Any], seed: list[int], record: JobRecord, key: str) -> SampleSet:
        if self.answers is not None and self.sampler is None and devices.graph_id_of(self._sampler()):
            save_chip_of_run(self.answers, self.chip, self._sampler().solver.name)
        save = partial(self._store.save_record, key) if self._store else lambda _: None
        runner = Job(self._sampler(), record, save, Charge(self.ledger), self._check_budget)
        return runner.run(embedded, self.device.graph_id, job)

    @cached_property
    def _store(self) -> AnswerStore | None:
        if self.answers is None:
            return None
        try:
            return self._store_of(self.device.name)
        except devices.ChipUnreachable:
            # A chip's id is its name, which may be followed by a version, as in "Advantage2_system1.5".
            names = [name for name in stored_chips(self.answers) if self._store_of(name).count()]
            names = [name for name in names if self._chip in (None, name, name.rpartition(".")[0])]
            if len(names) != 1:
                raise
            return self._store_of(names[0])

    def _store_of(self, chip_id: str) -> AnswerStore:
        settings = self.reads, self.s_min, self.pause, self.anneal_time_us, self.reinitialize_state, self.chain_strength
        return AnswerStore(str(self.answers), [chip_id, *(x and float(x) for x in settings)])
