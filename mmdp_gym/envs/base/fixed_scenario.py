"""Keep the ``scenario`` attribute of an environment or a wrapper from being replaced."""

from typing import Any

from mmdp_gym.errors import InputError


class FixedError(InputError, AttributeError):
    """This error is raised on an attempt to replace an environment's scenario."""


class FixedScenario:
    """This descriptor can be set only once. Tables and spaces are built from the scenario, and would not follow it."""

    def __get__(self, owner: object, kind: type | None = None) -> Any:
        return self if owner is None else vars(owner)["scenario"]

    def __set__(self, owner: object, scenario: object) -> None:
        if "scenario" in vars(owner):
            raise FixedError(
                "An environment's scenario cannot be changed. Make a new environment: gym.make(..., scenario=...)."
            )
        vars(owner)["scenario"] = scenario
