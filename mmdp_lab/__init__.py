"""Comparing, tuning, training and watching dispatchers, and the experiments of the paper."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mmdp_lab.comparison import compare
    from mmdp_lab.paper import redo_paper
    from mmdp_lab.results import Comparison
    from mmdp_lab.training import train
    from mmdp_lab.tuning import tune
    from mmdp_lab.watching import watch

__all__ = ["Comparison", "compare", "redo_paper", "train", "tune", "watch"]

# Each name loads when it is first used, so that "mmdp --help" need not wait for numba.
_HOMES = {
    "Comparison": "results",
    "compare": "comparison",
    "redo_paper": "paper",
    "train": "training",
    "tune": "tuning",
    "watch": "watching",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mmdp_lab' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mmdp_lab.{_HOMES[name]}"), name)
