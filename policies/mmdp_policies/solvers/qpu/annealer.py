"""``qpu``: a D-Wave annealer, forward or reverse. It is tested on simulated chips, and has not run on hardware."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from mmdp_gym.aliases import Bqm
from mmdp_gym.errors import InputError, check_flag, check_number
from mmdp_gym.files import PathLike, check_writable
from mmdp_policies.solvers.common.budget import BudgetSpent
from mmdp_policies.solvers.common.schedule import Annealer
from mmdp_policies.solvers.common.solution import RawSampler, Reads, merged
from mmdp_policies.solvers.qpu.answers import Answers, chip_of_run, job_key, keep_chip_of_run
from mmdp_policies.solvers.qpu.devices import (
    TOPOLOGIES,
    Device,
    check_token,
    connection,
    device_of,
    follow_new_graph,
    graph_id_of,
)
from mmdp_policies.solvers.qpu.embedding import Embedded, dwave, gather
from mmdp_policies.solvers.qpu.jobs import Job, Refused, Ticket


@dataclass(frozen=True)
class OnQubits(Annealer, RawSampler):
    """Embeds a QUBO, and anneals it in jobs within the chip's limits and the budget.

    Parameters
    ----------
    anneal_time_us
        The whole schedule, a reverse anneal's pause included.
    reinitialize_state
        Whether every reverse read begins at the start, and not where the last one ended.
    chain_strength
        The chains' coupling, as in Ocean. By default each chain gets just enough that no broken state is the lowest.
    budget_s
        The most QPU access time that this solver spends, over all its problems.
    """

    anneal_time_us: float = 20.0
    reinitialize_state: bool = True
    chain_strength: float | None = None
    budget_s: float = 10.0
    ledger: list[float] = field(default_factory=list, init=False, repr=False)  # the access time of each job paid for
    relaxed_defaults: ClassVar = {"reads": 50}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("anneal_time_us", self.anneal_time_us, above=True)
        check_number("budget_s", self.budget_s, above=True)
        check_flag("reinitialize_state", self.reinitialize_state)
        if self.chain_strength is not None:
            check_number("chain_strength", self.chain_strength, above=True)
        dwave("dwave.system")

    def _sampler(self) -> Any:
        raise NotImplementedError

    def _run(self, embedded: Embedded, settings: dict[str, Any], seed: list[int], ticket: Ticket, key: str) -> Any:
        """One job's sample set. Its cost is entered in the ledger."""
        raise NotImplementedError

    @cached_property
    def _kept(self) -> Answers | None:
        return None

    @property
    def device(self) -> Device:
        return device_of(self._sampler())

    def _settings(self, embedded: Embedded, start: list[int] | None) -> dict[str, Any]:
        schedule = [[share * self.anneal_time_us, s] for share, s in self.corners(start is not None)]
        try:
            dwave("dwave.system.samplers").DWaveSampler.validate_anneal_schedule(self._sampler(), schedule)
        except (ValueError, RuntimeError) as error:
            raise InputError(f"The QPU refuses this schedule: {error}. Change anneal_time_us or pause.") from None
        if start is None:
            return {"anneal_schedule": schedule}
        state = embedded.spread(start)
        return {"anneal_schedule": schedule, "initial_state": state, "reinitialize_state": self.reinitialize_state}

    def _jobs(self, bqm: Bqm, start: list[int] | None) -> tuple[Embedded, list[dict[str, Any]]]:
        embedded = Embedded(bqm, self.device.layout, self.chain_strength)
        settings = self._settings(embedded, start)
        counts = self.device.split_reads(embedded.bqm.num_variables, settings, self.reads)
        return embedded, [{"num_reads": count, **settings} for count in counts]

    def foresee(self, bqm: Bqm, reverse: bool) -> tuple[int, float]:
        """The jobs and the access time that a model would take. It raises if the chip could not take it."""
        embedded, jobs = self._jobs(bqm, [0] * bqm.num_variables if reverse else None)
        return len(jobs), sum(self.device.access_s(embedded.bqm.num_variables, job) for job in jobs)

    def share_budget(self, ledger: list[float]) -> None:
        """Count what the other users of ``ledger`` spend, too."""
        object.__setattr__(self, "ledger", ledger)

    def jobs_kept(self) -> int:
        """How many answers an earlier run with these settings has left."""
        return self._kept.count() if self._kept else 0

    def _check_budget(self, needed_s: float) -> None:
        if needed_s and sum(self.ledger) + needed_s > self.budget_s:
            raise BudgetSpent(
                f"Stopped at the QPU budget: {sum(self.ledger):.3g} s of {self.budget_s:g} s are spent, and "
                f"the next problem may take {needed_s:.3g} s. Raise budget_s, or use fewer reads."
            )

    def draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int, barrier: float) -> Reads:
        try:
            return self._draw(bqm, start, seed)
        except Refused:
            if not follow_new_graph(self._sampler()):
                raise
            return self._draw(bqm, start, seed)

    def _draw(self, bqm: Bqm, start: dict[Any, int] | None, seed: int) -> Reads:
        bits = None if start is None else [start[label] for label in bqm.variables]
        embedded, jobs = self._jobs(bqm, bits)
        keys = [job_key(bqm, bits, seed, k) if self._kept else "" for k in range(len(jobs))]
        answers = [self._kept.load(key) if self._kept else None for key in keys]
        tickets = {
            k: (self._kept and self._kept.load_ticket(keys[k]))
            or Ticket(embedded.chains, self.device.graph_id, self.device.access_s(embedded.bqm.num_variables, jobs[k]))
            for k, answer in enumerate(answers)
            if answer is None
        }
        owed = [ticket for ticket in tickets.values() if ticket.id is None]
        self._check_budget(sum(ticket.estimate_s for ticket in owed))
        parts = [
            answer or self._pay(embedded, jobs[k], [seed, k], tickets[k], keys[k]) for k, answer in enumerate(answers)
        ]
        info = merged([part.info for part in parts]) | {"jobs": len(jobs)}
        info |= {"stored_jobs": len(jobs) - len(owed)} if self._kept else {}
        return Reads(np.vstack([part.bits for part in parts]), info, self.device.name)

    def _pay(self, embedded: Embedded, job: dict[str, Any], seed: list[int], ticket: Ticket, key: str) -> Reads:
        samples = self._run(embedded, job, seed, ticket, key)
        bits, figures = gather(samples, ticket.chains)
        figures["qpu_access_s"] = samples.info["timing"]["qpu_access_time"] / 1e6
        answer = Reads(bits, figures, self.device.name)
        if self._kept:
            self._kept.save(key, answer, ticket)
        return answer


@dataclass(frozen=True)
class Qpu(OnQubits):
    """A D-Wave QPU. The other options are those of `OnQubits`.

    Parameters
    ----------
    sampler
        A ``DWaveSampler`` or a mock of one. By default, the one in your D-Wave configuration.
    chip
        A QPU's name, or ``"pegasus"`` or ``"zephyr"`` for the largest with that graph. A run that has ``answers``
        stays on its chip.
    answers
        A folder that keeps each job's id once it is accepted, and then its answer. The same job is never paid again.
    """

    sampler: Any = None
    chip: str | None = None
    answers: PathLike | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sampler is None:
            check_token()
        elif not hasattr(self.sampler, "edgelist"):
            raise InputError(f"sampler must be a DWaveSampler or a mock of one, not {self.sampler!r}.")
        elif self.chip is not None:
            raise InputError("A sampler has its chip already. Give either sampler or chip.")
        if self.answers is not None:
            check_writable(str(self.answers), True, folder=True)

    def _sampler(self) -> Any:
        return connection(self._chip) if self.sampler is None else self.sampler

    @cached_property
    def _chip(self) -> str | None:
        if self.answers is None or self.chip not in (None, *TOPOLOGIES):
            return self.chip
        return chip_of_run(self.answers, self.chip) or self.chip

    def _run(self, embedded: Embedded, settings: dict[str, Any], seed: list[int], ticket: Ticket, key: str) -> Any:
        if self.answers is not None and self.sampler is None and graph_id_of(self._sampler()):
            keep_chip_of_run(self.answers, self.chip, self._sampler().solver.name)
        keep = partial(self._kept.keep_ticket, key) if self._kept else lambda _: None
        job = Job(self._sampler(), ticket, keep, self.ledger, self._check_budget)
        return job.run(embedded, self.device.graph_id, settings)

    @cached_property
    def _kept(self) -> Answers | None:
        if self.answers is None:
            return None
        settings = self.reads, self.s_min, self.pause, self.anneal_time_us, self.reinitialize_state, self.chain_strength
        return Answers(str(self.answers), [self.device.name, *(x and float(x) for x in settings)])
