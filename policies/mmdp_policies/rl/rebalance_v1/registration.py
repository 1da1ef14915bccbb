"""This module registers ``MMDP-Rebalance-v1``, so that every way of calling ``gym.make_vec`` works with it.

Once an id has a vector entry point, ``make_vec`` uses it by default, and then refuses ``vector_kwargs``, ``wrappers``
and a spec that lists wrappers. This id was published without one, so programs pass all three. For those calls the
spec drops its vector entry point, and ``make_vec`` joins single environments with Gymnasium's ``SyncVectorEnv``.
"""

import dataclasses
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from mmdp_gym.envs.base.recording import RecordableSpec

ENV_ID = "MMDP-Rebalance-v1"
_PACKAGE = "mmdp_policies.rl.rebalance_v1"


class _Keywords(dict[str, Any]):
    """These are the ``kwargs`` of the registered spec, which is the only part of a spec that sees the caller's options.

    ``make_vec`` copies the spec, and calls ``kwargs.pop(name, the caller's value)`` for each of its options before it
    chooses the mode. Gymnasium does not document that, so the id's tests check it.
    """

    spec: EnvSpec

    def pop(self, name: str, *default: Any) -> Any:
        value = super().pop(name, *default)
        if name in ("vector_kwargs", "wrappers") and value:
            self.spec.vector_entry_point = None
        return value


class SingleSpec(RecordableSpec):
    """This descriptor is the ``spec`` of a single environment. Wrappers extend it, so it has no vector entry point."""

    def __set__(self, owner: Any, spec: Any) -> None:
        if spec is not None and isinstance(spec.kwargs, _Keywords):
            spec = dataclasses.replace(spec, kwargs=dict(spec.kwargs), vector_entry_point=None)
        super().__set__(owner, spec)


def register_rebalance_v1() -> None:
    """Add the id to Gymnasium's registry."""
    keywords = _Keywords()
    gym.register(
        ENV_ID,
        entry_point=f"{_PACKAGE}.env:TownRebalanceEnv",
        vector_entry_point=f"{_PACKAGE}.vector_env:TownRebalanceVectorEnv",
        kwargs=keywords,
    )
    keywords.spec = gym.spec(ENV_ID)
