"""``MMDP-Rebalance-v0``."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import DispatchEnv, DispatchVectorEnv, Scenario
from mmdp_gym.aliases import ArrayLike
from mmdp_gym.engine import AreaTables, Observation
from mmdp_gym.errors import InputError
from mmdp_policies.algorithms.transport import best_assignments
from mmdp_policies.dispatchers.candidates import servable
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.outages import best_in_service
from mmdp_policies.rl.envs.steered import SteeredEnv, SteeredVectorEnv

_LIMIT = 5.0


class RebalanceControl:
    """`RebalanceEnv` describes the spaces. What is here belongs to the id, and must not change under it."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario.without_future()
        self._area = AreaTables(scenario)
        demand = scenario.demand
        self._unit_s = scales_of(self._scenario).response_s
        self._shares = self._area.station_shares(demand, self._unit_s / 2)
        self._rates = demand.request_rates / demand.mean_rate
        self.observation_space = spaces.Box(-_LIMIT, _LIMIT, (3 * scenario.n_stations + 3,))
        self.action_space = spaces.Box(-1.0, 1.0, (scenario.n_stations,))

    def observe(self, seen: Observation) -> tuple[Any, NDArray[np.float32]]:
        world = self._scenario
        n_stations = self._scenario.n_stations
        times_s = self._area.target_times(seen, min(int(seen.waiting.max()), world.n_vehicles, world.n_slots))
        periods = world.demand.period_at(seen.weekday[:, 0], seen.time_s[:, 0] + 4 * self._unit_s)
        heading = seen.vehicle_target[:, :, None] == np.arange(n_stations)
        features = [
            np.sqrt(n_stations * self._shares[periods]),
            heading.sum(axis=1) * min(1, n_stations / world.n_vehicles),
            np.exp(-times_s[:, :, :n_stations].min(axis=1) / self._unit_s / 2),
            seen.waiting * 2 / np.sqrt(world.n_vehicles),
            seen.vehicle_occupied.mean(axis=1) * 2,
            self._rates[periods],
        ]
        return (times_s, seen.vehicle_in_service > 0), np.column_stack(features).clip(-_LIMIT, _LIMIT).astype(
            np.float32
        )

    def act(self, decisions: Any, actions: ArrayLike) -> NDArray[np.int64]:
        times_s, in_service = decisions
        actions = np.asarray(actions)
        n_stations = self._scenario.n_stations
        if (
            actions.shape != (len(times_s), n_stations)
            or actions.dtype.kind not in "fiu"
            or not (abs(actions) <= 1).all()
        ):
            raise InputError(f"The action is outside the action space: give {n_stations} numbers from -1 to 1.")
        weights = np.exp(2 * actions.astype(float))
        costs = times_s / self._unit_s
        n_free = in_service.sum(axis=1, keepdims=True) - np.isfinite(times_s[:, :, n_stations:]).any(axis=1).sum(
            axis=1, keepdims=True
        )
        quotas = n_free * weights / weights.sum(axis=1, keepdims=True)
        # The vehicles that can be there soonest take the stations with the highest quotas.
        soon = (weights / weights.max(axis=1, keepdims=True))[:, None] * np.exp(-costs[:, :, :n_stations] / 4)
        costs[:, :, :n_stations] = 0.02 * costs[:, :, :n_stations] - soon
        costs[:, :, n_stations:] = 4 * np.log1p(costs[:, :, n_stations:])
        found = servable(costs, np.isfinite(costs), np.full(len(costs), costs.shape[2] - n_stations), n_stations)
        capacity = self._area.capacity
        if in_service.all():
            columns = best_assignments(costs, found.n_customers, quotas, np.ones(len(costs)), capacity)
        else:
            rows = zip(costs, n_stations + found.n_customers, quotas, in_service, strict=True)
            columns = np.array(
                [best_in_service(own[:, :n], tau, 1.0, capacity, working) for own, n, tau, working in rows]
            )
        return np.take_along_axis(found.targets, columns, axis=1)


class RebalanceEnv(SteeredEnv):
    """``MMDP-v0`` in which the agent says where the free vehicles should be. Matching is done below it.

    ## Action Space

    ``Box(-1, 1, (n_s,))``. Station j's share of the vehicles without a customer is in proportion to ``exp(2 a_j)``.
    One exact assignment then serves the waiting customers, and comes as near to the shares as the drives are worth.

    ## Observation Space

    ``3 n_s + 3`` numbers. For each station: its share of the demand soon to come, the vehicles that hold it, and how
    near its nearest vehicle is. Then the queue, the share of the fleet that is occupied, and the request rate.

    ## Rewards, Starting State, Episode End, Arguments

    Those of ``MMDP-v0``, but episodes are drawn from history unless you pass ``replay=True``.
    """

    def __init__(self, *, replay: Any = False, **options: Any) -> None:
        world = DispatchEnv(replay=replay, **options)
        super().__init__(world, RebalanceControl(world.scenario))


class RebalanceVectorEnv(SteeredVectorEnv):
    """``num_envs`` copies of `RebalanceEnv`, on the native vector environment."""

    def __init__(
        self, num_envs: int = 1, *, autoreset_mode: Any = "NextStep", replay: Any = False, **options: Any
    ) -> None:
        world = DispatchVectorEnv(num_envs, replay=replay, **options)
        super().__init__(world, RebalanceControl(world.scenario), autoreset_mode)
