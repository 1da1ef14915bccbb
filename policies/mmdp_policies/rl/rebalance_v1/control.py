"""This module has the control of ``MMDP-Rebalance-v1``, whose action is held for ten minutes. It must not change."""

from abc import abstractmethod
from functools import lru_cache

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import Demand, InputError, Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_gym.envs.compiled_steps import BoxedJob
from mmdp_gym.errors import check_count
from mmdp_gym.score import KM_COST_S
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.rl.control import Control, Features, Pending
from mmdp_policies.rl.rebalance_v1.coverage_model import CoverageModel, coverage_model, points_of
from mmdp_policies.rl.rebalance_v1.coverage_problem import SteerableCoverage, Steering, unsteered
from mmdp_policies.rl.rebalance_v1.features import feature_space, town_of
from mmdp_policies.rl.rebalance_v1.period import Episode, Played, play_steered

SHARE_SCALE = 3.0  # An entry of 1 multiplies a station's share by exp(3).
_THRIFT_SCALE = 4.0  # A last entry of 1 multiplies the price of driving by exp(4).
_WANT_POWER = 0.5  # The cover that is wanted grows as this power of the demand.
MOST_MAX_STATIONS = 10_000


class PeriodicControl(Control):
    """The agent acts at the first decision of each period, and a dispatcher follows that action until the next."""

    action_space: spaces.Box

    def __init__(self, scenario: Scenario) -> None:
        self.town = town_of(scenario)

    @abstractmethod
    def features(self, seen: Observation, state: EpisodeState, b: int) -> Features:
        """Close episode ``b``'s period, and return what the agent sees. Call it once for each period."""

    @abstractmethod
    def hold(self, action: NDArray[np.float32], state: EpisodeState, b: int) -> None:
        """Store an action for episode ``b``, which `dispatch` follows from now on."""

    @abstractmethod
    def dispatch(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        """Return the (batch, N) targets under the actions that are held."""

    @abstractmethod
    def play(self, job: BoxedJob, episode: Episode, state: EpisodeState) -> Played:
        """Follow `dispatch` to the end of the period in compiled code, in a state of one episode."""

    def observe(self, seen: Observation, state: EpisodeState) -> Pending:
        rows = self.town.due_rows(seen, state)
        shown = [self.features(seen, state, b) for b in rows]
        if shown and isinstance(shown[0], dict):
            return Pending(seen, rows, {key: np.array([one[key] for one in shown]) for key in shown[0]})
        return Pending(seen, rows, np.array(shown))

    def assign(self, pending: Pending, actions: ArrayLike, state: EpisodeState) -> NDArray[np.int64]:
        for b, action in zip(pending.rows, np.asarray(actions), strict=True):
            self.hold(action, state, b)
        return self.dispatch(pending.seen, state)


def check_stations(scenario: Scenario, max_stations: int) -> None:
    if scenario.n_stations > check_count("max_stations", max_stations, 1, MOST_MAX_STATIONS):
        raise InputError(
            f"{scenario!r} has more stations than the {max_stations} that the spaces hold. "
            f"Make the environment, and train the agent, with max_stations={scenario.n_stations}."
        )


@lru_cache(maxsize=512)
def _steady_model(scenario: Scenario) -> tuple[CoverageModel, NDArray[np.intp]]:
    """Build the model on the whole week's mean demand. Return it with the station that each of its points follows."""
    demand = scenario.demand
    steady = Demand(np.array([demand.mean_rate]), demand.overall(demand.p_origin), demand.overall(demand.p_destination))
    world = scenario.replace(demand=steady)
    model = coverage_model(world)._replace(
        per_second=KM_COST_S * scales_of(world).speed_m_s / 1000,
        per_second_if_empty=0.0,
        patience_s=scenario.patience_s or np.inf,
    )
    catchments = AreaTables(world).catchments()
    return model, np.hstack([catchments[points.nodes] for points in points_of(world)])


class PlacementControl(PeriodicControl):
    """The action has an entry for each station, then padding, and last the thrift. `TownRebalanceEnv` describes it."""

    def __init__(self, scenario: Scenario, max_stations: int) -> None:
        check_stations(scenario, max_stations)
        super().__init__(scenario)
        self._max_stations = max_stations
        self.action_space = spaces.Box(-1.0, 1.0, (max_stations + 1,))
        model, self._point_stations = _steady_model(scenario)
        self.coverage = SteerableCoverage(scenario, model)
        origins = scenario.demand.overall(scenario.demand.p_origin)
        self._usual_shares = np.bincount(self.town.catchments, origins, scenario.n_stations)

    @property
    def observation_space(self) -> spaces.Dict:  # type: ignore[override]
        return feature_space(self._max_stations)

    def features(self, seen: Observation, state: EpisodeState, b: int) -> Features:
        return self.town.all_features(seen, state, b, self._max_stations)

    def steering(self, action: NDArray[np.float32]) -> Steering:
        """Translate one action into the factors on the coverage problem, as a batch of one.

        A station's demand is multiplied by f, with a mean of 1 over the requests. Its want follows the root of f, again
        with a mean of 1 over the new requests. Its weight is f over its want, and the problem takes the weight's root.
        """
        factors = np.exp(SHARE_SCALE * action[: len(self._usual_shares)].astype(float))
        factors /= self._usual_shares @ factors
        wants = factors**_WANT_POWER / (self._usual_shares @ factors ** (1 + _WANT_POWER))
        multipliers = np.column_stack([wants, np.sqrt(factors / wants)])[None, self._point_stations]
        return Steering(multipliers.astype(np.float32), np.array([np.exp(_THRIFT_SCALE * action[-1])], float))

    def hold(self, action: NDArray[np.float32], state: EpisodeState, b: int) -> None:
        held = state.memory(unsteered, self.coverage.n_points)
        held.multipliers[[b]], held.thrift[[b]] = self.steering(action)

    def dispatch(self, seen: Observation, state: EpisodeState) -> NDArray[np.int64]:
        return self.coverage.assign(seen, state.memory(unsteered, self.coverage.n_points))

    def play(self, job: BoxedJob, episode: Episode, state: EpisodeState) -> Played:
        return play_steered(job, episode, *self.coverage.for_kernels, state.memory(unsteered, self.coverage.n_points))
