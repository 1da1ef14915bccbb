"""Call a user's dimod sampler within its budget, and charge only for the jobs that may have run."""

import sys
from collections.abc import Callable
from typing import Any

from mmdp_gym.errors import InputError, check_number
from mmdp_policies.formulations.problem import Bqm, Cqm, SampleSet
from mmdp_policies.solvers.common.budget import BudgetSpent, Charge, check_may_spend, open_ledger

HYBRID_BUDGET_S = 60.0
_CLIENT_ERRORS = range(400, 500)  # HTTP's status codes
_TIMED_OUT = 408


def _is_refusal(error: Exception, samples: "SampleSet | None") -> bool:
    """Tell whether an error of Ocean's client shows that the job did not run. ``samples`` is the pending answer."""
    if (cloud := sys.modules.get("dwave.cloud.exceptions")) is None:
        return False
    not_run = cloud.SolverFailureError, cloud.SolverOfflineError, cloud.CanceledFutureError, cloud.ProblemUploadError
    if isinstance(error, not_run):
        return True
    code = getattr(error, "error_code", None)
    is_denied = isinstance(error, cloud.SolverAuthenticationError) or (code in _CLIENT_ERRORS and code != _TIMED_OUT)
    return is_denied and not _was_accepted(samples)  # Otherwise only the download was denied.


def _was_accepted(samples: Any) -> bool:
    try:
        return hasattr(samples, "wait_id") and samples.wait_id(timeout=0) is not None
    except TimeoutError:
        return False


class BudgetMeter:
    """A meter records what a dimod sampler costs, and stops before a call that could pass ``budget_s`` seconds.

    A sampler with ``min_time_limit`` is a hybrid service, which charges for its time limit and has a budget by default.
    Any other sampler has a budget only if it is given one, and is charged the QPU time that it reports.
    """

    def __init__(self, sampler: object, budget_s: float | None) -> None:
        self._name = type(sampler).__name__
        self._min_time_limit = getattr(sampler, "min_time_limit", None)
        default_s = HYBRID_BUDGET_S if self._min_time_limit else None
        self.budget_s = default_s if budget_s is None else check_number("budget_s", budget_s, above=True)
        self.ledger = open_ledger(type(sampler), sampler) if self.budget_s else []

    def _check_budget(self, next_s: float) -> None:
        if self.budget_s and sum(self.ledger) + next_s > self.budget_s:
            raise BudgetSpent(
                f"Stopped at the budget of {self._name}: {sum(self.ledger):.3g} s of "
                f"{self.budget_s:g} s are spent, and the next problem may take {next_s:.3g} s. Raise budget_s."
            )

    def run(
        self, sample: Callable[..., SampleSet], model: "Bqm | Cqm", options: dict[str, Any]
    ) -> tuple[SampleSet, dict[str, float]]:
        """Call ``sample(model, **options)``, and return the samples and their cost.

        A call that fails raises `InputError`. It counts as paid unless the job was surely refused.
        """
        if self.budget_s is None:
            check_may_spend()  # A sampler without a budget may still cost money.
            return sample(model, **options), {}
        cost_s = max(self.ledger, default=0.0)
        if self._min_time_limit:
            cost_s = check_number("time_limit", options.get("time_limit") or float(self._min_time_limit(model)))
        charge = Charge(self.ledger)
        charge.reserve(cost_s, self._check_budget)
        samples = None
        try:
            samples = sample(model, **options)
            info = samples.info  # This waits for the answer.
        except Exception as error:  # Anything can go wrong in a user's sampler.
            # A hybrid sampler checks the model's size and the time limit before it sends anything.
            is_unsent = self._min_time_limit and samples is None and isinstance(error, ValueError)
            if is_unsent or _is_refusal(error, samples):
                charge.correct(0.0)
                raise InputError(
                    f"{self._name} refused the problem, which is not charged: {type(error).__name__}: {error}. "
                    "Check its options, and your account with 'dwave ping'."
                ) from error
            raise InputError(
                f"{self._name} failed: {type(error).__name__}: {error}. The job may have run, so it counts as paid, "
                "and it is not submitted again."
            ) from error
        charged_us = info.get("charge_time", info.get("timing", {}).get("qpu_access_time"))
        if charged_us is not None:
            cost_s = charged_us / 1e6
            charge.correct(cost_s)
        return samples, {"jobs": 1.0, "charged_s": float(cost_s)}
