"""Keep the ledgers of paid solvers. A ledger is the list of the seconds that each job has cost.

A budget belongs to whoever gave it, and that is often more than one solver object: a controller makes a policy for each
size of fleet, and a search makes one for each trial. Such an owner has a `Payer`, and makes its solvers inside
``with payer.paying():``. Every paid solver gets its ledger from `open_ledger`, and enters its jobs through a `Charge`.
"""

import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from mmdp_gym.errors import InputError

Ledger = list[float]
_lock = threading.RLock()
_payer: ContextVar["Payer | None"] = ContextVar("payer", default=None)
_may_spend = ContextVar("may_spend", default=True)
_by_sampler: dict[int, Ledger] = {}  # by identity, since not every sampler can be hashed
_kept_samplers: list[object] = []  # These take no weak reference, so they are kept lest their ids be used again.


class BudgetSpent(InputError):
    """The next problem, or the whole run, could take more paid time than is left of ``budget_s``."""


class Payer:
    """A payer has one ledger for each class of sampler, which all the solvers that are made for the payer share."""

    def __init__(self) -> None:
        self.ledgers: dict[type, Ledger] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Send no ledger to another process. Only policies that pay nothing are played there."""
        return Payer, ()

    @contextmanager
    def paying(self) -> Iterator[None]:
        """Give this payer's ledgers to the solvers that this thread makes within the block."""
        token = _payer.set(self)
        try:
            yield
        finally:
            _payer.reset(token)


def has_payer() -> bool:
    """Tell whether this thread is making solvers for a `Payer`."""
    return _payer.get() is not None


def open_ledger(kind: type, sampler: object = None) -> Ledger:
    """Return the present payer's ledger for a ``kind`` of sampler, or a new ledger if there is no payer.

    A ``sampler`` object keeps the first ledger that it gets, so all who use that object share one.
    """
    with _lock:
        if id(sampler) in _by_sampler:
            return _by_sampler[id(sampler)]
        ledger = (_payer.get() or Payer()).ledgers.setdefault(kind, [])
        if sampler is not None:
            _by_sampler[id(sampler)] = ledger
            try:
                weakref.finalize(sampler, _by_sampler.pop, id(sampler))
            except TypeError:
                _kept_samplers.append(sampler)
        return ledger


@contextmanager
def spending_nothing() -> Iterator[None]:
    """Make every call in this thread that could cost money raise `BudgetSpent` within the block."""
    token = _may_spend.set(False)
    try:
        yield
    finally:
        _may_spend.reset(token)


def check_may_spend() -> None:
    """Raise `BudgetSpent` within `spending_nothing`."""
    if not _may_spend.get():
        raise BudgetSpent("A warm-up may not call a solver that could cost money.")


class Charge:
    """A charge is the entry of one job in a ledger. The entry is made when it first gets a value."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._index: int | None = None

    def reserve(self, seconds: float, check_budget: Callable[[float], None]) -> None:
        """Enter a job before it is sent, if ``check_budget`` does not raise. No other thread can come in between."""
        check_may_spend()
        with _lock:
            self.correct(0.0)
            check_budget(seconds)
            self.enter(seconds)

    def enter(self, seconds: float) -> None:
        """Set the job's cost, whatever is left of the budget."""
        with _lock:
            if self._index is None:
                self._index = len(self._ledger)
                self._ledger.append(seconds)
            self.correct(seconds)

    def correct(self, seconds: float) -> None:
        """Change the job's cost if it has an entry. A job that an earlier run paid for has none."""
        if self._index is not None:
            self._ledger[self._index] = seconds
