"""Let a dataset library such as Minari record an environment, and make it again from the record."""

import dataclasses
import json
from collections import OrderedDict
from typing import Any

from gymnasium.envs.registration import EnvSpec

from mmdp_gym.world.builtin import as_text
from mmdp_gym.world.scenario import Scenario

_SCENARIO_KEYWORDS = {"scenario", "request_interval_s", *(field.name for field in dataclasses.fields(Scenario))}


class Info(OrderedDict[str, Any]):
    """This is the type of a single environment's ``info``.

    Minari refuses plain dictionaries whose keys differ between steps, and only an episode's last has ``metrics``.
    """

    __repr__ = dict.__repr__


class _SpecWithScenario(EnvSpec):
    """This spec writes the whole scenario into its JSON, in place of the arguments that made the scenario."""

    scenario: Scenario

    def to_json(self) -> str:
        kwargs = {name: value for name, value in self.kwargs.items() if name not in _SCENARIO_KEYWORDS}
        kwargs["scenario"] = as_text(self.scenario)
        if self.scenario.replay:
            kwargs["replay"] = True
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=kwargs))


class RecordableSpec:
    """This descriptor is the ``spec`` of an environment that has a ``scenario``, which ``gym.make`` sets.

    If the spec's arguments hold objects that JSON cannot, the descriptor stores a `_SpecWithScenario` instead.
    """

    def __get__(self, owner: object, kind: type | None = None) -> EnvSpec | None:
        return None if owner is None else vars(owner).get("spec")

    def __set__(self, owner: Any, spec: Any) -> None:
        try:
            json.dumps(None if spec is None else spec.kwargs)
        except TypeError:
            spec = _SpecWithScenario(**{f.name: getattr(spec, f.name) for f in dataclasses.fields(spec) if f.init})
            spec.scenario = owner.scenario
        vars(owner)["spec"] = spec
