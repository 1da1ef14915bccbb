"""Keep a paid sampler within its budget. A ledger is the list of the seconds that each job has cost."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from mmdp_gym.errors import InputError, check_number
from mmdp_policies.formulations.problem import Bqm, Cqm, SampleSet

HYBRID_BUDGET_S = 60.0
_ledgers: WeakKeyDictionary[Any, list[float]] = WeakKeyDictionary()


class BudgetSpent(InputError):
    """The next problem, or the whole run, could take more paid time than is left of ``budget_s``."""


def ledger_of(sampler: object) -> list[float]:
    """Return the ledger that all users of a sampler share in this process."""
    try:
        return _ledgers.setdefault(sampler, [])
    except TypeError:  # the sampler cannot be a weak key
        return []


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
        self.ledger = ledger_of(sampler) if self.budget_s else []

    def run(
        self, sample: Callable[..., SampleSet], model: "Bqm | Cqm", options: dict[str, Any]
    ) -> tuple[SampleSet, dict[str, float]]:
        """Call ``sample(model, **options)``, and return the samples and their cost. A failed call counts as paid."""
        if self.budget_s is None:
            return sample(model, **options), {}
        next_s = max(self.ledger, default=0.0)
        if self._min_time_limit:
            next_s = float(options.get("time_limit") or self._min_time_limit(model))
        if sum(self.ledger) + next_s > self.budget_s:
            raise BudgetSpent(
                f"Stopped at the budget of {self._name}: {sum(self.ledger):.3g} s of "
                f"{self.budget_s:g} s are spent, and the next problem may take {next_s:.3g} s. Raise budget_s."
            )
        entry = len(self.ledger)
        self.ledger.append(next_s)
        samples = sample(model, **options)
        charged_us = samples.info.get("charge_time", samples.info.get("timing", {}).get("qpu_access_time"))
        if charged_us is not None:
            self.ledger[entry] = charged_us / 1e6
        return samples, {"jobs": 1.0, "charged_s": self.ledger[entry]}
