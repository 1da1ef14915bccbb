"""Keeping a paid sampler within its budget."""

from typing import Any
from weakref import WeakKeyDictionary

from mmdp_gym.aliases import Sampler
from mmdp_gym.errors import InputError, check_number

HYBRID_BUDGET_S = 60.0
_ledgers: WeakKeyDictionary[Any, list[float]] = WeakKeyDictionary()


class BudgetSpent(InputError):
    """The next problem, or the whole run, could take more paid time than is left."""


def ledger_of(sampler: Sampler) -> list[float]:
    """What this process has spent on a sampler, job by job."""
    try:
        return _ledgers.setdefault(sampler, [])
    except TypeError:  # it cannot be a key
        return []


class Meter:
    """For a dimod sampler. One with ``min_time_limit`` is a hybrid service, which charges for its time limit.

    Any other has a budget only if it is given one, and is charged the QPU time that it reports.
    """

    def __init__(self, sampler: Sampler, budget_s: float | None) -> None:
        self._sampler = sampler
        self._is_hybrid = hasattr(sampler, "min_time_limit")
        default_s = HYBRID_BUDGET_S if self._is_hybrid else None
        self.budget_s = default_s if budget_s is None else check_number("budget_s", budget_s, above=True)
        self.ledger = ledger_of(sampler) if self.budget_s else []

    def run(self, sample: Any, model: Any, options: dict[str, Any]) -> tuple[Any, dict[str, float]]:
        """The sample set, and the figures of its bill. A call that fails counts as paid."""
        if self.budget_s is None:
            return sample(model, **options), {}
        next_s = max(self.ledger, default=0.0)
        if self._is_hybrid:
            next_s = float(options.get("time_limit") or self._sampler.min_time_limit(model))
        if sum(self.ledger) + next_s > self.budget_s:
            raise BudgetSpent(
                f"Stopped at the budget of {type(self._sampler).__name__}: {sum(self.ledger):.3g} s of "
                f"{self.budget_s:g} s are spent, and the next problem may take {next_s:.3g} s. Raise budget_s."
            )
        entry = len(self.ledger)
        self.ledger.append(next_s)
        samples = sample(model, **options)
        charged_us = samples.info.get("charge_time", samples.info.get("timing", {}).get("qpu_access_time"))
        if charged_us is not None:
            self.ledger[entry] = charged_us / 1e6
        return samples, {"jobs": 1.0, "charged_s": self.ledger[entry]}
