"""What the built-in policies share."""

import threading
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario, load_scenario
from mmdp_gym.aliases import ObservationLike
from mmdp_gym.aliases import ScenarioOrEnv as ScenarioOrEnv
from mmdp_gym.engine import AreaTables, Observation, as_batch, checked_batch, has_fast_path

F = TypeVar("F", bound=Callable[..., Any])
_UNGUARDED: dict[Any, Any] = {}


def guarded(decide: F) -> F:
    """For a built-in ``decide``, which anyone may call and which trusts its indices. `predict` has checked them."""

    @wraps(decide)
    def checking(self: "Dispatcher", seen: Observation) -> Any:
        with self._lock:
            return decide(self, checked_batch(self.scenario, seen))

    _UNGUARDED[checking] = decide
    return cast(F, checking)


class Policy(Protocol):
    """All that a policy needs: stable-baselines3's ``predict``."""

    def predict(
        self, observation: ObservationLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], Any]: ...


def scenario_of(env: ScenarioOrEnv) -> Scenario:
    """The scenario of any kind of environment, or the scenario that ``env`` names."""
    if hasattr(env, "get_attr") and not hasattr(env, "scenario"):  # stable-baselines3's, or Gymnasium's generic ones
        return env.get_attr("scenario")[0]
    inner: ScenarioOrEnv = getattr(env, "unwrapped", env)
    return load_scenario(inner.scenario if hasattr(inner, "scenario") else env)


class Dispatcher(ABC):
    """A policy that takes one observation or a batch. It holds the map and the history, and no replay.

    A subclass writes `decide`. It is made with an environment or a scenario. Threads may share it: they take turns.

    Attributes
    ----------
    scenario
        The world, without its replay and its surprises.
    area
        Its `mmdp_gym.ServiceArea`: travel times and expected demand.
    tally
        Sums of its solver's figures: ``solved``, ``repaired``, and those in `Solution.info`.
    batch_size
        How many episodes are worth running side by side. It is 1 where each decision is slow.
    """

    batched = True
    batch_size = 128
    _lock = threading.RLock()  # for a subclass that does not call __init__
    _shortcut: Any = None  # made at the first single observation; False where there is none

    def __init__(self, env: ScenarioOrEnv) -> None:
        self.scenario = scenario_of(env).without_future()
        self.area = AreaTables(self.scenario)
        self.tally: Counter[str] = Counter()
        self._lock = threading.RLock()

    def predict(
        self, observation: Mapping[str, Any], state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[np.int64], None]:
        """The action, or a batch of them. The same observation and seed give the same action."""
        with self._lock:
            if episode_start is not None and np.any(episode_start):
                self._forget(np.ravel(episode_start).astype(bool))
            if self._shortcut and (action := self._shortcut(observation)) is not None:
                return action, None
            seen, single = as_batch(self.scenario, observation)
            unguarded = _UNGUARDED.get(type(self).decide) if "decide" not in vars(self) else None
            actions = unguarded(self, seen) if unguarded else self.decide(seen)
            if single and self._shortcut is None:
                self._shortcut = (has_fast_path(self.scenario) and self._make_shortcut()) or False
            return actions[0] if single else actions, None

    def _forget(self, rows: NDArray[np.bool_]) -> None:
        """These rows of the batch, or all if there is one value, start new episodes."""
        return

    def _believed_slowness(self) -> float:
        """What it multiplies the usual travel times by, in the first episode of its batch."""
        return 1.0

    def _make_shortcut(self) -> Any:
        """A quicker way from one observation to the same action, which gives None for what it cannot take."""
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_shortcut", "_lock")}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._lock = threading.RLock()

    @abstractmethod
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        """(batch, N) targets for observations that have been checked."""


def seed_for(seed: int, seen: Observation, b: int) -> int:
    """A seed from the observation itself, so that results do not depend on how episodes are batched."""
    for array in (seen.time_s, seen.vehicle_free_node, seen.customer_node):
        seed = zlib.crc32(array[b], seed % 2**32)
    return seed >> 1
