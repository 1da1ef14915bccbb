"""A recorded spec, such as a Minari dataset's, names its environment by a module. The old names must keep working."""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

# Each module that a release's specs name, below mmdp_policies.rl, and the module that has its classes.
_MOVED = {
    "b1_env": "b1_v0.env",
    "envs.b1_env": "b1_v0.env",
    "rebalance_env": "rebalance_v0.env",
    "envs.rebalance_env": "rebalance_v0.env",
    "steering.rebalance_env": "rebalance_v1.env",
}
_PACKAGE = "mmdp_policies.rl"


def _environment(module: str, name: str) -> Any:
    if not name.endswith("Env"):
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)


def register_old_modules() -> None:
    """Let Python import each old name. The real module is loaded only when an environment is asked of it."""
    for package in ("envs", "steering"):
        sys.modules[f"{_PACKAGE}.{package}"] = ModuleType(f"{_PACKAGE}.{package}")
    for old, new in _MOVED.items():
        module = sys.modules[f"{_PACKAGE}.{old}"] = ModuleType(f"{_PACKAGE}.{old}")
        vars(module)["__getattr__"] = partial(_environment, f"{_PACKAGE}.{new}")
