"""The ``scenario`` attribute of environments and wrappers."""

from typing import Any

from mmdp_gym.aliases import ScenarioOrEnv
from mmdp_gym.errors import InputError


class FixedError(InputError, AttributeError):
    """An attribute that cannot be assigned."""


class FixedScenario:
    """Set once, when its owner is made. Tables and spaces are built from it, so a later change would do nothing."""

    def __get__(self, owner: Any, kind: Any = None) -> Any:
        return self if owner is None else vars(owner)["scenario"]

    def __set__(self, owner: Any, scenario: ScenarioOrEnv) -> None:
        if "scenario" in vars(owner):
            raise FixedError(
                "An environment's scenario cannot be changed. Make a new environment: gym.make(..., scenario=...)."
            )
        vars(owner)["scenario"] = scenario
