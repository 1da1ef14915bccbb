"""A QPU's job from submission to answer. It is submitted once, charged when it is accepted, and fetched by its id."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from mmdp_gym.aliases import Bqm, Sampler
from mmdp_gym.errors import InputError
from mmdp_policies.solvers.qpu.embedding import Chains, Embedded, dwave
from mmdp_policies.solvers.qpu.retries import is_transient, may_have_arrived, with_retries

_LAST_WAIT_S = 2.0  # for the id of a job that is to be cancelled


@dataclass
class Ticket:
    """All that is needed to find a job again, and to read its answer."""

    chains: Chains
    graph_id: str | None
    estimate_s: float
    label: str = field(default_factory=lambda: f"mmdp-gym {uuid.uuid4().hex}")
    id: str | None = None
    is_sent: bool = False  # so the service may have it, with or without our knowing its id


class Refused(InputError):
    """The service will not run a job, and has not charged for it."""


def _problems(sampler: Sampler) -> Any:
    return dwave("dwave.cloud.api").Problems.from_config(sampler.client.config)


@dataclass
class Job:
    """``keep`` stores the ticket, or with None drops it. ``check_budget`` raises if so many seconds are not left."""

    sampler: Any
    ticket: Ticket
    keep: Callable[[Ticket | None], None]
    ledger: list[float]
    check_budget: Callable[[float], None]
    _entry: int | None = None  # in the ledger. A job of an earlier run has none
    _coming: Any = None

    def run(self, embedded: Embedded, graph_id: str | None, settings: dict[str, Any]) -> Any:
        """The sample set, once it has arrived."""
        try:
            return with_retries(lambda: self._attempt(embedded, graph_id, settings), "answer")
        except (KeyboardInterrupt, SystemExit):
            self._cancel()
            raise
        except Refused:
            raise
        except InputError as error:
            if self.ticket.id is None:
                raise
            raise InputError(f"{error} Job {self.ticket.id} was accepted, and counts as paid.") from error

    def _attempt(self, embedded: Embedded, graph_id: str | None, settings: dict[str, Any]) -> Any:
        errors = dwave("dwave.cloud.exceptions")
        if self.ticket.is_sent and self.ticket.id is None:
            self._look_up()
        is_old = self.ticket.id is not None
        if not is_old:
            self.ticket.chains = embedded.chains
            self.ticket.graph_id = graph_id
        try:
            samples = self._retrieve() if is_old else self._submit(embedded.bqm, settings)
            samples.resolve()
        except errors.CanceledFutureError:
            self._drop()
            if not is_old:
                raise Refused("The job was cancelled at D-Wave, and is not charged. Run it again.") from None
            return self._attempt(embedded, graph_id, settings)
        except (errors.SolverFailureError, errors.SolverOfflineError) as error:
            self._drop()
            raise Refused(f"The D-Wave QPU refused the job: {error}. It is not submitted again.") from error
        except InputError:
            raise
        except Exception as error:  # the client's errors have no common base
            self._note_failure(error)
            raise
        spent_s = samples.info["timing"]["qpu_access_time"] / 1e6
        if self._entry is not None:
            self.ledger[self._entry] = spent_s
        return samples

    def _note_failure(self, error: Exception) -> None:
        code = getattr(error, "error_code", None)
        if self.ticket.id is not None and code == 404:
            lost = self.ticket.id
            self.keep(None)
            raise InputError(
                f"D-Wave no longer has job {lost}. Another run submits it again, and pays again."
            ) from error
        if self.ticket.id is None and not may_have_arrived(error):
            self._drop()
            if code and not is_transient(error):
                raise Refused(f"The D-Wave QPU refused the job ({code}): {error}. Check with 'dwave ping'.") from error

    def _submit(self, bqm: Bqm, settings: dict[str, Any]) -> Any:
        self.check_budget(self.ticket.estimate_s)
        if not hasattr(getattr(self.sampler, "client", None), "retrieve_answer"):  # a mock, which has no ids
            samples = self.sampler.sample(bqm, **settings)
            samples.resolve()
            self._charge()
            return samples
        self.ticket.is_sent = True
        self.keep(self.ticket)
        self._coming = self.sampler.sample(bqm, label=self.ticket.label, **settings)
        self._accept(self._coming.wait_id())
        return self._coming

    def _retrieve(self) -> Any:
        return self.sampler.client.retrieve_answer(self.ticket.id).sampleset

    def _charge(self) -> None:
        self._entry = len(self.ledger)
        self.ledger.append(self.ticket.estimate_s)

    def _accept(self, job_id: str | None) -> None:
        if job_id is not None:
            self.ticket.id = job_id
            self._charge()
            self.keep(self.ticket)

    def _look_up(self) -> None:
        """The reply to a submission was lost. If the service cannot say whether it has the job, it counts as paid."""
        try:
            with _problems(self.sampler) as problems:
                found = problems.list_problems(label=self.ticket.label)
        except Exception:  # the client's errors have no common base
            self._charge()
            return
        self._accept(next((job.id for job in found if job.label == self.ticket.label), None))

    def _drop(self) -> None:
        """The job did not run."""
        if self._entry is not None and self.ticket.id is not None:
            self.ledger[self._entry] = 0.0
        self.ticket.id = None
        self.ticket.is_sent = False
        self.keep(None)

    def _cancel(self) -> None:
        """The ticket stays: a job that has begun cannot be cancelled, and the next run fetches it."""
        with suppress(Exception):  # the user is waiting to stop
            if self.ticket.id is None and self._coming is not None:
                self._accept(self._coming.wait_id(timeout=_LAST_WAIT_S))
            if self.ticket.id is not None:
                with _problems(self.sampler) as problems:
                    problems.cancel_problems([self.ticket.id])
