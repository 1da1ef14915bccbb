"""Comparing, planning, tuning, training and watching dispatchers, and the experiments of the paper."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mmdp_lab.commands.bench import Benchmark, bench
    from mmdp_lab.commands.compare import Comparison, compare
    from mmdp_lab.commands.plan import Plan, plan
    from mmdp_lab.commands.problems import export_problems
    from mmdp_lab.commands.train import train
    from mmdp_lab.commands.tune import tune
    from mmdp_lab.commands.watch import watch
    from mmdp_lab.paper import redo_paper

__all__ = [
    "Benchmark",
    "Comparison",
    "Plan",
    "bench",
    "compare",
    "export_problems",
    "plan",
    "redo_paper",
    "train",
    "tune",
    "watch",
]

# Each name loads when it is first used, so that "mmdp --help" need not wait for numba.
_HOMES = {
    "Benchmark": "commands.bench",
    "bench": "commands.bench",
    "Comparison": "commands.compare",
    "Plan": "commands.plan",
    "plan": "commands.plan",
    "compare": "commands.compare",
    "export_problems": "commands.problems",
    "redo_paper": "paper",
    "train": "commands.train",
    "tune": "commands.tune",
    "watch": "commands.watch",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mmdp_lab' has no attribute {name!r}")
    return getattr(importlib.import_module(f"mmdp_lab.{_HOMES[name]}"), name)
