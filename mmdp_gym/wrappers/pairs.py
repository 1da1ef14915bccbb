"""This module wraps single and vector environments so that they observe features of vehicle-target pairs."""

from collections.abc import Mapping
from typing import Any, SupportsFloat, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.engine.batches import as_batch
from mmdp_gym.envs.base.fixed_scenario import FixedScenario
from mmdp_gym.envs.vector import DispatchVectorEnv
from mmdp_gym.wrappers.features import PairEncoder

Features = NDArray[np.float32]
Info = dict[str, Any]


class PairFeatures(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """This wrapper replaces the observation by 13 features for each pair of a vehicle and a target.

    The targets are the n_s stations and the N oldest customers, where N is the size of the fleet. A scenario with a
    ``window`` below N has only that many customers. The action space is narrowed to these targets, and an observation
    has the shape (N, targets, 13).

    Parameters
    ----------
    env : gymnasium.Env
        An ``MMDP-v0`` environment, with its observation unchanged.

    Notes
    -----
    Times are divided by the mean travel time from a station to a customer, and features are clipped to [-8, 8]. A pair
    that the action mask rules out has only zeros. The features are, in this order:

    - ``allowed``: 1 if the vehicle may take the target.
    - ``is_customer``: 1 for a customer, and 0 for a station.
    - ``is_held``: 1 if this is the vehicle's present target, and the vehicle needs no new one.
    - ``others``: the number of other vehicles that have this target.
    - ``time``: the time until the vehicle could be at the target.
    - ``behind_vehicle``: 2 max(d, -1) + 0.5, where d is ``time`` less the time of the quickest other vehicle. The
      quickest vehicle of all gets -0.5 in place of +0.5.
    - ``behind_target``: twice the excess of ``time`` over the time to the vehicle's nearest target of the same kind.
    - ``wait``: how long the customer has waited, or 0 for a station.
    - ``demand``: the station's share of the requests, where an even share is 1. It is 0 for a customer.
    - ``uncovered``: four times the expected time by which the next customer is reached sooner if the vehicle goes to
      this station, given the other vehicles' targets. It is 0 for a customer.
    - ``free_in``: the time until the vehicle can follow a new order.
    - ``queue``: the number of waiting customers per vehicle.
    - ``charge``: the vehicle's range once it is free, as a share of a full battery's. It is 0 without batteries.
    """

    scenario = FixedScenario()

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.scenario = env.get_wrapper_attr("scenario")
        self._encoder = PairEncoder(self.scenario)
        self.observation_space = self._encoder.observation_space
        self.action_space = self._encoder.action_space

    def observation(self, observation: Mapping[str, Any]) -> Features:
        """Compute the features of an observation.

        Parameters
        ----------
        observation : mapping
            An observation of the wrapped environment.

        Returns
        -------
        numpy.ndarray
            The features, with shape (N, targets, 13).
        """
        return self._encoder.encode(as_batch(self.scenario, observation)[0])[0]

    def _narrow_masks(self, info: Info) -> Info:
        if "action_mask" in info:
            info["action_mask"] = tuple(mask[: self._encoder.action_space.nvec[0]] for mask in info["action_mask"])
        return info

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Features, Info]:
        """Start a new episode.

        Parameters
        ----------
        seed : int, optional
            The seed, which is passed to the wrapped environment.
        options : dict, optional
            The options, which are passed to the wrapped environment.

        Returns
        -------
        features : numpy.ndarray
            The first features, with shape (N, targets, 13).
        info : dict
            The wrapped environment's information, with any action mask cut to this wrapper's targets.
        """
        observation, info = super().reset(seed=seed, options=options)
        return observation, self._narrow_masks(info)

    def step(self, action: ArrayLike) -> tuple[Features, SupportsFloat, bool, bool, Info]:
        """Send every vehicle to a target, and simulate until the next decision.

        Parameters
        ----------
        action : int array of shape (N,)
            The target of each vehicle: a station, or one of the N oldest customers.

        Returns
        -------
        tuple
            The features, reward, terminated, truncated and info, as in Gymnasium. Any action mask in the info is cut to
            this wrapper's targets.
        """
        features, reward, terminated, truncated, info = super().step(action)
        return features, reward, terminated, truncated, self._narrow_masks(info)

    def action_masks(self) -> NDArray[np.bool_]:
        """Return the targets that each vehicle may take, in the flat form that MaskablePPO expects.

        Returns
        -------
        numpy.ndarray
            Booleans of shape (N × targets,), for one vehicle after another.
        """
        return self._encoder.narrow(self.env.get_wrapper_attr("action_masks")())


class VectorPairFeatures(gym.vector.VectorWrapper):
    """This wrapper gives every copy of a vector environment the observation and the actions of `PairFeatures`.

    Parameters
    ----------
    env : gymnasium.vector.VectorEnv
        A `DispatchVectorEnv`, as ``gym.make_vec("MMDP-v0")`` returns it, with its observations unchanged.
    """

    scenario = FixedScenario()

    def __init__(self, env: gym.vector.VectorEnv) -> None:
        super().__init__(env)
        self._native = cast(DispatchVectorEnv, env.unwrapped)
        self.scenario = self._native.scenario
        self._encoder = PairEncoder(self.scenario)
        self.single_observation_space = self._encoder.observation_space
        self.single_action_space = self._encoder.action_space
        self.observation_space = batch_space(self._encoder.observation_space, env.num_envs)
        self.action_space = batch_space(self._encoder.action_space, env.num_envs)

    def observations(self, observations: Mapping[str, Any]) -> Features:
        """Compute the features of a batch of observations.

        Parameters
        ----------
        observations : mapping
            The observations of the wrapped environment. A single observation counts as a batch of one.

        Returns
        -------
        numpy.ndarray
            The features, with shape (copies, N, targets, 13).
        """
        return self._encoder.encode(as_batch(self.scenario, observations)[0])

    def reset(self, *, seed: Any = None, options: Info | None = None) -> tuple[Features, Info]:
        """Start new episodes.

        Parameters
        ----------
        seed : int or list of int, optional
            The seed, which is passed to the wrapped environment.
        options : dict, optional
            The options, which are passed to the wrapped environment.

        Returns
        -------
        features : numpy.ndarray
            The first features, with shape (copies, N, targets, 13).
        info : dict
            The wrapped environment's information, with any action mask cut to this wrapper's targets.
        """
        observations, info = self.env.reset(seed=seed, options=options)
        return self.observations(observations), self._narrow_masks(info)

    def step(self, actions: ArrayLike) -> tuple[Features, NDArray[Any], NDArray[Any], NDArray[Any], Info]:
        """Send every vehicle to a target, and simulate until the next decision.

        Parameters
        ----------
        actions : int array of shape (copies, N)
            The target of each vehicle: a station, or one of the N oldest customers.

        Returns
        -------
        tuple
            The features, reward, terminated, truncated and info, as in Gymnasium. Any action mask in the info is cut to
            this wrapper's targets. Any final observations in the info are replaced by their features.
        """
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        for b in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][b] = self.observations(info["final_obs"][b])[0]
        return self.observations(observations), rewards, terminated, truncated, self._narrow_masks(info)

    def _narrow_masks(self, info: Info) -> Info:
        for part in (info, info.get("final_info", {})):
            if "action_mask" in part:
                part["action_mask"] = part["action_mask"][..., : self._encoder.action_space.nvec[0]].copy()
        return info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return the targets that each vehicle may take, in the flat form that MaskablePPO expects.

        Returns
        -------
        numpy.ndarray
            Booleans of shape (copies, N × targets).
        """
        return self._encoder.narrow(self._native.action_masks())
