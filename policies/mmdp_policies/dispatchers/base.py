"""This module defines what a policy is, and the base classes that turn ``decide`` into ``predict``.

`Policy` is the protocol that the commands accept. `Dispatcher` is the public base class, for a policy of your own.
`BuiltInDispatcher` is the base of the policies in this package, which get an `EpisodeState` to remember things in.
"""

import threading
import zlib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping
from types import EllipsisType
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.engine import AreaTables, Observation, as_batch, checked_batch, has_fast_path
from mmdp_gym.files import PathLike
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.plugs import keep_charged

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

ScenarioOrEnv: TypeAlias = "Scenario | PathLike | gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any] | VecEnv"
# It maps one observation to its action, or to None if the observation needs the full checks.
FastPath = Callable[[Mapping[str, Any]], NDArray[np.int64] | None]


class Policy(Protocol):
    """A policy is any object with the ``predict`` method of a stable-baselines3 model."""

    def predict(
        self, observation: Mapping[str, Any], state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[Any], Any]:
        """Choose a target for each vehicle. A policy of your own may leave out every argument but the first.

        Parameters
        ----------
        observation
            An observation of ``MMDP-v0``.
        state
            The state that the last call returned, or None at the first call.
        episode_start
            An array that is true at an episode's first decision.
        deterministic
            Whether to take the most likely action. The commands always pass True.

        Returns
        -------
        action : numpy.ndarray
            The (N,) targets: first the stations from 0 to n_s - 1, and then the waiting customers.
        state : object
            What the policy wants to get back at the next call, or None.
        """


def scenario_of(env: ScenarioOrEnv) -> Scenario:
    """Return the scenario of any kind of environment, or load the scenario that ``env`` names."""
    if hasattr(env, "get_attr") and not hasattr(env, "scenario"):  # stable-baselines3's, or Gymnasium's generic ones
        return env.get_attr("scenario")[0]
    inner: Any = getattr(env, "unwrapped", env)
    return load_scenario(getattr(inner, "scenario", inner))


class Dispatcher(ABC):
    """This base class makes a policy from one method, `decide`, which assigns the targets of a batch of observations.

    Threads may share a dispatcher, and then take turns. If your subclass remembers things from one decision to the
    next, it keeps them in attributes of its own, and clears them when ``seen.time_s`` is 0 and in an override of
    `reset`. The built-in policies keep theirs in an `EpisodeState` instead, which `predict` can hand to its caller.

    Parameters
    ----------
    env
        An environment, single or vector, or a scenario, its name or its folder.

    Attributes
    ----------
    scenario : mmdp_gym.Scenario
        The world, without its replay and its surprises.
    area : mmdp_gym.ServiceArea
        The travel times and the expected demand.
    tally : collections.Counter
        Sums of the solver's figures: ``solved``, ``repaired``, and those in `Solution.info`.
    batched : bool
        It is True, which tells the commands that `predict` takes batches.
    batch_size : int
        How many episodes are worth running side by side. It is 1 where each decision is slow.
    """

    batched = True
    batch_size = 128
    _supports_outages = False  # Set it if rows out of service do no harm. A controller then uses spare rows.
    _lock = threading.RLock()  # This one serves a subclass that does not call __init__.
    _fast_path: FastPath | None = None
    _has_sought_fast_path = False

    def __init__(self, env: ScenarioOrEnv) -> None:
        self.scenario = scenario_of(env).without_future()
        self.area = AreaTables(self.scenario)
        self.tally: Counter[str] = Counter()
        self._lock = threading.RLock()

    @abstractmethod
    def decide(self, seen: Observation) -> NDArray[np.int64]:
        """Choose a target for each vehicle of each episode.

        Parameters
        ----------
        seen
            The arrays of the observations, each with a first axis for the batch. `predict` has checked them.

        Returns
        -------
        numpy.ndarray
            The (batch, N) targets. A station is its number from 0 to n_s - 1, and the customer in slot k is n_s + k.
        """

    def predict(
        self,
        observation: Mapping[str, Any],
        state: EpisodeState | EllipsisType | None = ...,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], EpisodeState | None]:
        """Choose the action for one observation, or the actions for a batch.

        Some built-in policies remember the episode so far. If you pass neither ``state`` nor ``episode_start``, the
        policy keeps that memory itself, one for each thread, and `reset` clears it. To play several episodes in turn
        with one policy, keep a state for each: ``action, state = policy.predict(observation, state, episode_start)``.
        Start each episode with ``state=None`` and ``episode_start=[True]``.

        Parameters
        ----------
        observation
            One observation of ``MMDP-v0``, or a batch from a vector environment.
        state
            The state that an earlier call returned. It is not changed, so it can be used again. With None, the policy
            goes on from its own memory, unless the episode starts here, and returns a copy of that memory.
        episode_start
            One flag, or one for each episode of the batch, which is true at an episode's first decision. The memory of
            such an episode is cleared. So is that of an episode whose clock is at 0 or has gone back.
        deterministic
            This is ignored. The same observations and the same ``seed`` option always give the same actions.

        Returns
        -------
        action : numpy.ndarray
            The (N,) targets, or (batch, N) for a batch.
        state : object or None
            The state after this decision. It is None if the policy remembers nothing, or if you passed neither
            ``state`` nor ``episode_start``.

        Raises
        ------
        InputError
            If the observation is not one of this policy's scenario, or ``state`` or ``episode_start`` is for a batch of
            another size.
        """
        with self._lock:
            if self._fast_path and (action := self._fast_path(observation)) is not None:
                return action, None
            seen, is_single = as_batch(self.scenario, observation)
            given = state if isinstance(state, EpisodeState) else None
            current = self._advanced_state(seen, given, episode_start)
            actions = self._decide_checked(seen, current)
            if is_single and not self._has_sought_fast_path:
                self._has_sought_fast_path = True
                self._fast_path = self._make_fast_path() if has_fast_path(self.scenario) else None
            action = actions[0] if is_single else actions
            if current.is_empty or (state is ... and episode_start is None):
                return action, None
            return action, current if given else current.copy()

    def reset(self) -> None:
        """Clear the memory that the policy keeps for the calling thread, so its next decision starts an episode."""
        with self._lock:
            self._own_states.pop(threading.get_ident(), None)

    @property
    def _own_states(self) -> dict[int, EpisodeState]:
        """These are the states of the callers who pass none, by thread."""
        return vars(self).setdefault("_states_by_thread", {})

    def _advanced_state(
        self, seen: Observation, given: EpisodeState | None = None, episode_start: ArrayLike | None = None
    ) -> EpisodeState:
        """Return the state for a decision on ``seen``: a copy of the given state, or else the calling thread's own."""
        n_rows = len(seen.time_s)
        starts = None if episode_start is None else np.ravel(episode_start).astype(bool)
        if (given and given.n_rows != n_rows) or (starts is not None and len(starts) not in (1, n_rows)):
            raise InputError(
                f"The batch has {n_rows} observation(s), but state or episode_start is for another number of episodes. "
                "Start a new batch with state=None, and give one flag for each episode."
            )
        state = given.copy() if given else self._own_states.get(threading.get_ident())
        if state is None or state.n_rows != n_rows:
            state = self._own_states[threading.get_ident()] = EpisodeState(n_rows)
        state.advance(seen, starts)
        return state

    def _decide_checked(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        return self.decide(seen)

    def _estimated_slowdown(self, state: EpisodeState) -> float:
        """Return the factor that the policy has learned to put on the usual travel times, in the first episode."""
        return 1.0

    def _make_fast_path(self) -> FastPath | None:
        """Make a quicker way from one observation to the same action. Only a policy without memory can have one."""
        return None

    def __getstate__(self) -> dict[str, Any]:
        left_out = "_fast_path", "_has_sought_fast_path", "_lock"
        return {name: value for name, value in vars(self).items() if name not in left_out}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._lock = threading.RLock()


class BuiltInDispatcher(Dispatcher):
    """A policy of this package derives from this class, and writes ``_decide(seen, state)``.

    Compiled code checks no bounds, so ``_decide`` is only ever called with observations that have been checked. A
    policy may build on another by deriving from it, and calling ``super()._decide``.

    Where some stations have no plugs, `keep_charged` then corrects the targets, so that no policy strands a vehicle.
    """

    _minds_plugs_itself = False  # A subclass that sets this gets no `keep_charged`.

    @abstractmethod
    def _decide(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        """Return the (batch, N) targets. Whatever the policy remembers, it keeps in ``state``."""

    def decide(self, seen: Observation) -> NDArray[np.int64]:
        """Choose a target for each vehicle of each episode, with the memory of the calling thread.

        Parameters
        ----------
        seen
            The arrays of the observations, each with a first axis for the batch. You may have changed them.

        Returns
        -------
        numpy.ndarray
            The (batch, N) targets. A station is its number from 0 to n_s - 1, and the customer in slot k is n_s + k.

        Raises
        ------
        InputError
            If an array has the wrong shape, or holds a node or a target that the scenario lacks.
        """
        seen = checked_batch(self.scenario, seen)
        with self._lock:
            return self._decide_with_plugs(seen, self._advanced_state(seen))

    @property
    def _needs_plug_step(self) -> bool:
        """This is true if `keep_charged` follows ``_decide``. A fast path would skip it."""
        plugs = self.scenario.station_plugs
        return plugs is not None and not self._minds_plugs_itself and not plugs.all()

    def _decide_with_plugs(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        actions = self._decide(seen, state)
        if not self._needs_plug_step:
            return actions
        n_targets = self.scenario.n_stations + seen.customer_node.shape[1]
        if actions.shape != seen.vehicle_node.shape or actions.min() < 0 or actions.max() >= n_targets:
            return actions  # An agent or a formulation of a user's gave these, and the environment will refuse them.
        actions = np.array(actions, np.int64, order="C")  # The policy may remember the array that it returned.
        keep_charged(*self.area.for_kernels, seen, self.area.full_range_s, self.scenario.decision_interval_s, actions)
        return actions

    @property
    def _is_decide_replaced(self) -> bool:
        """A user may have replaced `decide` in a subclass or on the object, and `predict` must then call theirs."""
        return type(self).decide is not BuiltInDispatcher.decide or "decide" in vars(self)

    def _decide_checked(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        if not self._is_decide_replaced:
            return self._decide_with_plugs(seen, state)
        # Their method has no argument for the state, and may call ours, which uses the thread's own.
        own_states = self._own_states.copy()
        self._own_states[threading.get_ident()] = state
        try:
            return self.decide(seen)
        finally:
            self._own_states.clear()
            self._own_states.update(own_states)


def seed_for(seed: int, seen: Observation, b: int) -> int:
    """Derive a seed from the observation itself, so that results do not depend on how episodes are batched."""
    for array in (seen.time_s, seen.vehicle_free_node, seen.customer_node):
        seed = zlib.crc32(array[b], seed % 2**32)
    return seed >> 1
