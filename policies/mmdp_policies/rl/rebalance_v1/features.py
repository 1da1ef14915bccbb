"""This module computes what an agent sees of a town. docs/rl.md describes each feature.

The features belong to ``MMDP-Rebalance-v1`` and to stored ``ppo-any`` models, so they must not change.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_gym.jit import compiled_in_place
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.new_requests import NO_DECISION_YET, Window, empty_window, update_window

PERIOD_S = 600.0
LIMIT = 5.0
STATION_FEATURES = (
    *("usual_share", "share_soon", "share_later", "surprise", "dropoffs"),
    *("vehicles", "vacant", "waiting", "charge", "plugs", "closed"),
)
FLEET_FEATURES = (
    *("hour_sin", "hour_cos", "weekend", "load_soon", "load_later", "load_peak", "demand_level", "largest_surprise"),
    *("occupied", "waiting", "in_service", "travel_factor", "impatience", "fleet_size", "stations_per_vehicle"),
    *("response", "has_battery", "charge_spent", "unable", "recharge", "trip_charge"),
)
# ppo-any sees no station, and gets these too: the share of the demand that is not at its usual places, and that moves
# within an hour.
SHIFT_FEATURES = ("displaced", "moving")
_AHEAD_S = np.array([PERIOD_S / 2, *(3600.0 * np.arange(1, 7))])
# A place's requests fade in 20 minutes, and the whole town's in two hours. History counts as 1 and as 20 requests.
_MEMORY_S = 1200.0
_LEVEL_MEMORY_S = 7200.0
_PRIOR_REQUESTS = 1.0
_PRIOR_LEVEL_REQUESTS = 20.0


def feature_space(max_stations: int) -> spaces.Dict:
    return spaces.Dict(
        fleet=spaces.Box(-LIMIT, LIMIT, (len(FLEET_FEATURES),)),
        station_mask=spaces.Box(0, 1, (max_stations,)),
        station_times=spaces.Box(0, LIMIT, (max_stations, max_stations)),
        stations=spaces.Box(-LIMIT, LIMIT, (max_stations, len(STATION_FEATURES))),
    )


class RecentDemand(NamedTuple):
    """This memory holds each episode's recent requests.

    Attributes
    ----------
    window
        The customers at the last decision.
    shown_s, counts
        The time at which the agent last saw features, and the (batch, n_s) requests since then.
    by_station, in_town
        Fading sums of the requests that came and of those that history expected, as (batch, 2, n_s) and (batch, 2).
    """

    window: Window
    shown_s: NDArray[np.float64]
    counts: NDArray[np.float64]
    by_station: NDArray[np.float64]
    in_town: NDArray[np.float64]


def _no_demand_yet(n_rows: int, n_slots: int, n_stations: int) -> RecentDemand:
    sums = np.zeros((n_rows, n_stations)), np.zeros((n_rows, 2, n_stations)), np.zeros((n_rows, 2))
    return RecentDemand(empty_window(n_rows, n_slots), np.full(n_rows, NO_DECISION_YET), *sums)


@compiled_in_place
def count_new_requests(recent: RecentDemand, seen: Observation, catchments: NDArray[np.intp]) -> bool:
    """Count the new requests by station, and tell whether a new period has begun in any episode."""
    is_any_due = False
    for b in range(len(recent.counts)):
        update_window(recent.window, seen, b)
        for slot in range(recent.window.size[b]):
            if recent.window.is_new[b, slot]:
                recent.counts[b, catchments[seen.customer_node[b, slot]]] += 1
        is_any_due |= seen.time_s[b, 0] // PERIOD_S > recent.shown_s[b] // PERIOD_S
    return is_any_due


class _Period(NamedTuple):
    """These are the fleet's features at the start of a period, and the figures that the other features need too."""

    fleet: NDArray[np.float32]
    hours: NDArray[np.int32]  # the demand's periods at the times in _AHEAD_S
    surprise: NDArray[np.float64]  # around each station, the log of its recent requests over those expected
    charge_spent: NDArray[np.floating]  # each vehicle's share of its battery


class Town:
    """This class holds a scenario's history by station, and computes the features from it.

    Each station stands for the nodes that it reaches first.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        area = AreaTables(scenario)
        demand = scenario.demand
        n_stations = scenario.n_stations
        self.response_s = scales_of(scenario).response_s
        self.catchments = area.catchments()
        self.trip_s = max(float(demand.overall(area.mean_trip_s(demand))), self.response_s)
        self.between_s = area.drives_to_stations_s(scenario.stations)
        self.nearby = np.exp(-2 * self.between_s / self.response_s)
        self.shares, self.ends = (
            np.array([np.bincount(self.catchments, row, n_stations) for row in chances]) + 0.01 / n_stations
            for chances in (demand.p_origin, demand.p_destination)
        )
        self.usual_shares = demand.overall(self.shares)
        self.full_range_s = area.full_range_s
        self.longest_job_s = area.longest_jobs_s()
        battery = scenario.battery
        recharge = battery.charge_kw / battery.capacity_kwh / 3600 * area.full_range_s if battery else 1.0
        self.constants = {
            "impatience": self.response_s / (scenario.patience_s or np.inf),
            "fleet_size": np.log(scenario.n_vehicles / 15),
            "stations_per_vehicle": np.log(n_stations / scenario.n_vehicles),
            "response": np.log(3 * self.response_s / self.trip_s),
            "has_battery": battery is not None,
            "recharge": np.log(recharge),
            "trip_charge": 10 * self.trip_s / area.full_range_s,
        }

    def due_rows(self, seen: Observation, state: EpisodeState) -> list[int]:
        """Count the new requests, and list the episodes in which a period begins. Call it at every decision."""
        recent = self.recent(state)
        if not count_new_requests(recent, seen, self.catchments):
            return []
        return np.flatnonzero(recent.window.time_s // PERIOD_S > recent.shown_s // PERIOD_S).tolist()

    def recent(self, state: EpisodeState) -> RecentDemand:
        """Return the state's memory of recent requests."""
        return state.memory(_no_demand_yet, self.scenario.n_slots, self.scenario.n_stations)

    def _close_period(self, recent: RecentDemand, b: int, now_s: float, rates: NDArray[np.float64]) -> None:
        """Add the period that has passed to the fading sums. ``rates`` is what history expects at each station."""
        if recent.shown_s[b] != NO_DECISION_YET:
            passed_s = now_s - recent.shown_s[b]
            latest = np.array([recent.counts[b], rates * passed_s])
            recent.by_station[b] = recent.by_station[b] * np.exp(-passed_s / _MEMORY_S) + latest
            recent.in_town[b] = recent.in_town[b] * np.exp(-passed_s / _LEVEL_MEMORY_S) + latest.sum(axis=1)
        recent.counts[b] = 0
        recent.shown_s[b] = now_s

    def _begin_period(self, seen: Observation, state: EpisodeState, b: int) -> _Period:
        world = self.scenario
        now_s = float(seen.time_s[b, 0])
        hours = world.demand.period_at(seen.weekday[b, 0], now_s + _AHEAD_S)
        rates = world.demand.request_rates[hours]
        recent = self.recent(state)
        self._close_period(recent, b, now_s, rates[0] * self.shares[hours[0]])
        found, expected = recent.by_station[b] @ self.nearby + _PRIOR_REQUESTS
        surprise = np.log(found / expected)
        loads = 2 * rates * (self.trip_s + self.response_s) / world.n_vehicles
        spent = np.zeros(world.n_vehicles) if world.battery is None else 1 - seen.vehicle_range_s[b] / self.full_range_s
        is_unable = seen.vehicle_range_s[b] < self.longest_job_s[seen.vehicle_free_node[b]] + self.response_s
        found, expected = recent.in_town[b] + _PRIOR_LEVEL_REQUESTS
        fleet = self.constants | {
            "hour_sin": np.sin(2 * np.pi * now_s / 86_400),
            "hour_cos": np.cos(2 * np.pi * now_s / 86_400),
            "weekend": (seen.weekday[b, 0] + now_s // 86_400) % 7 >= 5 and len(world.demand.request_rates) > 24,
            "load_soon": loads[0],
            "load_later": loads[1],
            "load_peak": loads.max(),
            "demand_level": np.log(found / expected),
            "largest_surprise": surprise.max(),
            "occupied": 2 * seen.vehicle_occupied[b].sum() / world.n_vehicles,
            "waiting": np.log1p(4 * seen.waiting[b, 0] / world.n_vehicles),
            "in_service": seen.vehicle_in_service[b].sum() / world.n_vehicles,
            "travel_factor": np.log(seen.travel_factor[b, 0]),
            "charge_spent": 2 * spent.sum() / world.n_vehicles,
            "unable": 2 * is_unable.sum() / world.n_vehicles if world.battery else 0.0,
        }
        features = np.array([fleet[name] for name in FLEET_FEATURES], np.float32).clip(-LIMIT, LIMIT)
        return _Period(features, hours, surprise, spent)

    def fleet_and_shift_features(self, seen: Observation, state: EpisodeState, b: int) -> NDArray[np.float32]:
        """Begin a period of episode ``b``, and return the `FLEET_FEATURES` followed by the `SHIFT_FEATURES`."""
        period = self._begin_period(seen, state, b)
        soon, later = self.shares[period.hours[:2]]
        return np.r_[period.fleet, np.abs(soon - [self.usual_shares, later]).sum(axis=1) / 2].astype(np.float32)

    def all_features(self, seen: Observation, state: EpisodeState, b: int, size: int) -> dict[str, NDArray[np.float32]]:
        """Begin a period of episode ``b``, and return ``MMDP-Rebalance-v1``'s observation for ``size`` stations."""
        period = self._begin_period(seen, state, b)
        n_stations = self.scenario.n_stations
        shapes = {"station_mask": (size,), "station_times": (size, size), "stations": (size, len(STATION_FEATURES))}
        shown = {"fleet": period.fleet} | {key: np.zeros(shape, np.float32) for key, shape in shapes.items()}
        shown["station_mask"][:n_stations] = 1
        shown["station_times"][:n_stations, :n_stations] = np.minimum(self.between_s / self.trip_s, LIMIT)
        shown["stations"][:n_stations] = self._station_features(seen, b, period).clip(-LIMIT, LIMIT)
        return shown

    def _station_features(self, seen: Observation, b: int, period: _Period) -> NDArray[np.float64]:
        world = self.scenario
        _, hours, surprise, spent = period
        n_stations = world.n_stations
        has_station = (seen.vehicle_target[b] < n_stations) & (seen.vehicle_in_service[b] > 0)
        held = seen.vehicle_target[b, has_station]
        vehicles = np.bincount(held, minlength=n_stations)
        per_vehicle = min(1, n_stations / world.n_vehicles)
        waiting = seen.customer_node[b][seen.customer_node[b] >= 0]
        columns = {
            "usual_share": np.log(n_stations * self.usual_shares),
            "share_soon": np.log(self.shares[hours[0]] / self.usual_shares),
            "share_later": np.log(self.shares[hours[1]] / self.usual_shares),
            "surprise": surprise,
            "dropoffs": np.log(self.ends[hours[0]] / self.usual_shares),
            "vehicles": vehicles * per_vehicle,
            "vacant": np.bincount(held, seen.vehicle_occupied[b, has_station] == 0, n_stations) * per_vehicle,
            "waiting": np.bincount(self.catchments[waiting], minlength=n_stations) * per_vehicle,
            "charge": np.bincount(held, 1 - spent[has_station], n_stations) / np.maximum(vehicles, 1),
            "plugs": np.zeros(n_stations) if world.station_plugs is None else seen.station_free_plugs[b] * per_vehicle,
            "closed": 1 - seen.station_open[b],
        }
        return np.column_stack([columns[name] for name in STATION_FEATURES])


town_of = lru_cache(maxsize=512)(Town)
