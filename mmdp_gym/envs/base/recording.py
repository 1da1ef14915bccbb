"""What lets a dataset library such as Minari record an environment, and make it again."""

import dataclasses
import json
from collections import OrderedDict
from typing import Any

from gymnasium.envs.registration import EnvSpec

from mmdp_gym.world.builtin import as_text
from mmdp_gym.world.scenario import Scenario

_OF_SCENARIO = {"scenario", "request_interval_s", *(field.name for field in dataclasses.fields(Scenario))}


class Info(OrderedDict[str, Any]):
    """A single environment's ``info``. Minari refuses plain dictionaries, since only the last has ``metrics``."""

    __repr__ = dict.__repr__


class _SpecWithScenario(EnvSpec):
    """In JSON, the whole scenario stands for the arguments that made it."""

    scenario: Scenario

    def to_json(self) -> str:
        kwargs = {name: value for name, value in self.kwargs.items() if name not in _OF_SCENARIO}
        kwargs |= {"scenario": as_text(self.scenario)} | ({"replay": True} if self.scenario.replay else {})
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=kwargs))


class RecordableSpec:
    """The ``spec`` attribute of an environment that has a ``scenario``. ``gym.make`` sets it."""

    def __get__(self, owner: Any, kind: Any = None) -> Any:
        return None if owner is None else vars(owner).get("spec")

    def __set__(self, owner: Any, spec: Any) -> None:
        try:
            json.dumps(spec and spec.kwargs)
        except TypeError:
            spec = _SpecWithScenario(**{f.name: getattr(spec, f.name) for f in dataclasses.fields(spec) if f.init})
            spec.scenario = owner.scenario
        vars(owner)["spec"] = spec
