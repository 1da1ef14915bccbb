"""Run a QPU job to its answer. A job is charged before it is sent, submitted once, and fetched by its id."""

import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mmdp_gym.errors import InputError
from mmdp_policies.formulations.problem import Bqm, SampleSet
from mmdp_policies.solvers.common.budget import Charge
from mmdp_policies.solvers.qpu.embedding import Chains, Embedded, dwave
from mmdp_policies.solvers.qpu.retries import is_transient, with_retries

if TYPE_CHECKING:
    from dwave.system import DWaveSampler

_LAST_WAIT_S = 2.0  # for the id of a job that is to be cancelled
_LONG_POLL_S = 5  # The service may hold a request for a queued job this long.
_POLL_PAUSE_S = 0.2  # between such requests, in case it does not


@dataclass
class JobRecord:
    """This record is all that a later run needs to find a job again and read its answer. Its fields are stored.

    Attributes
    ----------
    chains, graph_id
        The embedding with which the job was sent, and the id of the chip's graph at that time.
    estimate_s
        The estimated access time, which is charged until the real time is known.
    label
        A unique text, by which the job can be found if the reply to its submission is lost.
    id
        The service's id for the job, once the job is known to be accepted.
    is_sent
        Whether the job was sent. The service may then have it, even if its id is unknown.
    """

    chains: Chains
    graph_id: str | None
    estimate_s: float
    label: str = field(default_factory=lambda: f"mmdp-gym {uuid.uuid4().hex}")
    id: str | None = None
    is_sent: bool = False


class JobRefused(InputError):
    """The service will not run a job, and has not charged for it."""


@dataclass
class Job:
    """This object follows one job, and keeps its record and the ledger true whatever goes wrong.

    Attributes
    ----------
    save
        Stores the record, or deletes the stored record if it is given None.
    charge
        The job's entry in the ledger. A job that an earlier run paid for gets none.
    check_budget
        Raises `BudgetSpent` if fewer seconds are left than it is given.
    """

    sampler: "DWaveSampler"
    record: JobRecord
    save: Callable[[JobRecord | None], None]
    charge: Charge
    check_budget: Callable[[float], None]
    _pending: Any = None

    def run(self, embedded: Embedded, graph_id: str | None, settings: dict[str, Any]) -> SampleSet:
        """Return the job's samples once they arrive. An interrupt cancels the job if it is still queued."""
        try:
            return with_retries(lambda: self._attempt(embedded, graph_id, settings), "answer")
        except (KeyboardInterrupt, SystemExit):
            self._cancel()
            raise
        except JobRefused:
            raise
        except InputError as error:
            with suppress(Exception):  # The first error says more.
                self._look_up()
            if self.record.id is not None:
                raise InputError(f"{error} Job {self.record.id} was accepted, and counts as paid.") from error
            if self.record.is_sent:
                raise InputError(
                    f"{error} The job labelled {self.record.label!r} may have been accepted, so it counts as paid, "
                    "and is not submitted again until D-Wave says that it has no such job."
                ) from error
            raise

    def _attempt(self, embedded: Embedded, graph_id: str | None, settings: dict[str, Any]) -> SampleSet:
        """Fetch the answer of a job that was accepted before, or else submit the job and wait for its answer."""
        errors = dwave("dwave.cloud.exceptions")
        self._look_up()
        was_accepted = self.record.id is not None
        try:
            if was_accepted:
                samples = self._fetch()
            else:
                self.record.chains, self.record.graph_id = embedded.chains, graph_id
                samples = self._submit(embedded.bqm, settings)
            samples.resolve()
        except errors.CanceledFutureError:
            self._drop()
            if not was_accepted:
                raise JobRefused("The job was cancelled at D-Wave, and is not charged. Run it again.") from None
            return self._attempt(embedded, graph_id, settings)
        except (errors.SolverFailureError, errors.SolverOfflineError) as error:
            self._drop()
            raise JobRefused(f"The D-Wave QPU refused the job: {error}. It is not submitted again.") from error
        except InputError:
            raise
        except Exception as error:  # the client's errors have no common base
            self._handle_failure(error)
            raise
        self.charge.correct(samples.info["timing"]["qpu_access_time"] / 1e6)
        return samples

    def _fetch(self) -> SampleSet:
        """Wait for an accepted job, and decode its answer.

        The client's ``retrieve_answer`` would look for the job's solver, which is gone once the graph has changed.
        """
        errors = dwave("dwave.cloud.exceptions")
        deadline = time.monotonic() + (self.sampler.client.config.polling_timeout or float("inf"))
        with self._problems_api() as problems:
            while (job := problems.get_problem(self.record.id, timeout=_LONG_POLL_S)).answer is None:
                if job.status.value == "CANCELLED":
                    raise errors.CanceledFutureError
                if job.status.value == "FAILED":
                    raise errors.SolverFailureError(getattr(job, "error_message", "It gave no reason"))
                if time.monotonic() > deadline:
                    raise errors.PollingTimeout
                time.sleep(_POLL_PAUSE_S)
        answer = dwave("dwave.cloud.coders").decode_qp_numpy(job.model_dump(mode="json"))
        qubits = answer["active_variables"]
        return dwave("dimod").SampleSet.from_samples(
            (answer["solutions"][:, qubits], qubits.tolist()),
            "SPIN" if answer["problem_type"] == "ising" else "BINARY",
            answer["energies"],
            info={"timing": answer["timing"]},
            num_occurrences=answer["num_occurrences"],
        )

    def _handle_failure(self, error: Exception) -> None:
        """Forget a job that the service surely does not have, and raise if another try cannot help."""
        code = getattr(error, "error_code", None)
        if self.record.id is not None and code == 404:
            self.save(None)
            message = f"D-Wave no longer has job {self.record.id}. Another run submits it again, and pays again."
            raise InputError(message) from error
        if self.record.id is None and not is_transient(error):  # After a transient error, only a look-up can tell.
            self._drop()
            if code:
                raise JobRefused(
                    f"The D-Wave QPU refused the job ({code}): {error}. Check with 'dwave ping'."
                ) from error

    def _submit(self, bqm: Bqm, settings: dict[str, Any]) -> SampleSet:
        self.charge.reserve(self.record.estimate_s, self.check_budget)
        if not hasattr(getattr(self.sampler, "client", None), "retrieve_answer"):  # a mock, which has no ids
            return self.sampler.sample(bqm, **settings)
        self.record.is_sent = True
        self.save(self.record)
        self._pending = self.sampler.sample(bqm, label=self.record.label, **settings)
        self._accept(self._pending.wait_id())
        return self._pending

    def _problems_api(self) -> Any:
        return dwave("dwave.cloud.api").Problems.from_config(self.sampler.client.config)

    def _accept(self, job_id: str | None) -> None:
        """Store the id of a job that the service has accepted. None means that no id came."""
        if job_id is not None:
            self.record.id = job_id
            self.save(self.record)

    def _look_up(self) -> None:
        """Settle whether the service has a job that was sent and got no id. Until then, the job counts as paid."""
        if not self.record.is_sent or self.record.id is not None:
            return
        self.charge.enter(self.record.estimate_s)
        with self._problems_api() as problems:
            found = problems.list_problems(label=self.record.label)
        self._accept(next((job.id for job in found if job.label == self.record.label), None))
        if self.record.id is None:
            self._drop()

    def _drop(self) -> None:
        """Refund and forget a job that did not run."""
        self.charge.correct(0.0)
        self.record.id = None
        self.record.is_sent = False
        self.save(None)

    def _cancel(self) -> None:
        """Try to cancel the job. Its record stays, since a job that has begun goes on, and the next run fetches it."""
        with suppress(Exception):  # the user is waiting to stop
            if self.record.id is None and self._pending is not None:
                self._accept(self._pending.wait_id(timeout=_LAST_WAIT_S))
            if self.record.id is not None:
                with self._problems_api() as problems:
                    problems.cancel_problems([self.record.id])
