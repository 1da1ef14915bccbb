"""Let a dataset library such as Minari record an environment, and make it again from the record."""

import dataclasses
import json
from collections import OrderedDict
from enum import Enum
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from mmdp_gym.world.builtin import as_text
from mmdp_gym.world.scenario import Scenario

_SCENARIO_KEYWORDS = {"scenario", "request_interval_s", *(field.name for field in dataclasses.fields(Scenario))}


class Info(OrderedDict[str, Any]):
    """This is the type of a single environment's ``info``.

    Minari refuses plain dictionaries whose keys differ between steps, and only an episode's last has ``metrics``.
    """

    __repr__ = dict.__repr__


def _plain(value: object) -> object:
    """Convert a NumPy value or a member of an enumeration for JSON."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Enum):
        return value.value
    raise TypeError(f"A {type(value).__name__} cannot be written into a spec's JSON. Give it by its name.")


class _SpecWithScenario(EnvSpec):
    """This spec writes whole scenarios into its JSON, in place of the arguments that made them."""

    scenario: Scenario | list[Scenario] | None

    def to_json(self) -> str:
        kwargs = self.kwargs
        if self.scenario is not None:
            kwargs = {name: value for name, value in kwargs.items() if name.partition(".")[0] not in _SCENARIO_KEYWORDS}
            worlds = self.scenario if isinstance(self.scenario, list) else [self.scenario]
            texts = list(map(as_text, worlds))
            kwargs["scenario"] = texts if isinstance(self.scenario, list) else texts[0]
            if any(world.replay for world in worlds):
                kwargs["replay"] = True
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=json.loads(json.dumps(kwargs, default=_plain))))


class RecordableSpec:
    """This descriptor is the ``spec`` of an environment, which ``gym.make`` sets.

    If the spec's arguments hold objects that JSON cannot, the descriptor stores a `_SpecWithScenario` instead. The
    environment's ``attribute`` holds what it plays: a scenario, a list of them, or None if its arguments name a task.
    """

    def __init__(self, attribute: str = "scenario") -> None:
        self._attribute = attribute

    def __get__(self, owner: object, kind: type | None = None) -> EnvSpec | None:
        return None if owner is None else vars(owner).get("spec")

    def __set__(self, owner: Any, spec: Any) -> None:
        try:
            json.dumps(None if spec is None else spec.kwargs)
        except TypeError:
            spec = _SpecWithScenario(**{f.name: getattr(spec, f.name) for f in dataclasses.fields(spec) if f.init})
            spec.scenario = getattr(owner, self._attribute)
        vars(owner)["spec"] = spec
