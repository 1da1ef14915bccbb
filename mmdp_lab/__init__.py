"""The lab compares, plans, tunes, trains and watches dispatchers, and redoes the experiments of the paper.

``cli`` parses the command line and calls ``commands``, which has one module for each public function. A command plays
episodes with ``running``, works out figures with ``results``, and presents them with ``showing``. ``planning``,
``learning``, ``serving`` and ``paper`` hold the work of single commands.
"""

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

# Each name loads when it is first used, so that "mmdp --help" need not wait for numba. A name that is not listed here
# is in the module of `commands` that has the same name in lower case.
_MODULES = {
    "Benchmark": "commands.bench",
    "Comparison": "commands.compare",
    "export_problems": "commands.problems",
    "redo_paper": "paper",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'mmdp_lab' has no attribute {name!r}")
    module = _MODULES.get(name, f"commands.{name.lower()}")
    return getattr(importlib.import_module(f"mmdp_lab.{module}"), name)
