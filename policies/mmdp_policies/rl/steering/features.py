"""What an agent sees of a town. It belongs to ``MMDP-Rebalance-v1`` and to stored models, and must not change."""

from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.aliases import Array, ArrayLike
from mmdp_gym.engine import AreaTables, Observation
from mmdp_gym.jit import compiled_in_place
from mmdp_policies.dispatchers.geography import scales_of
from mmdp_policies.dispatchers.memory import Window, empty_window, notice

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
_MEMORY_S = 1200.0  # of a place's requests
_LEVEL_MEMORY_S = 7200.0  # of the whole town's
_PRIOR_REQUESTS = 1.0
_PRIOR_LEVEL_REQUESTS = 20.0

Features = dict[str, NDArray[np.float32]]


def feature_space(max_stations: int) -> spaces.Dict:
    return spaces.Dict(
        fleet=spaces.Box(-LIMIT, LIMIT, (len(FLEET_FEATURES),)),
        station_mask=spaces.Box(0, 1, (max_stations,)),
        station_times=spaces.Box(0, LIMIT, (max_stations, max_stations)),
        stations=spaces.Box(-LIMIT, LIMIT, (max_stations, len(STATION_FEATURES))),
    )


class Town:
    """A scenario's history, by station. Each station stands for the nodes that it is the nearest to."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        area = AreaTables(scenario)
        demand = scenario.demand
        n_stations = scenario.n_stations
        self.response_s = scales_of(scenario).response_s
        self.cells = area.from_stations_s.argmin(axis=0)
        self.trip_s = max(float(demand.overall(area.mean_trip_s(demand))), self.response_s)
        self.between_s = area.to_stations_s[scenario.stations]
        self.nearby = np.exp(-2 * self.between_s / self.response_s)
        self.shares, self.ends = (
            np.array([np.bincount(self.cells, row, n_stations) for row in chances]) + 0.01 / n_stations
            for chances in (demand.p_origin, demand.p_destination)
        )
        self.usual = demand.overall(self.shares)
        self.full_range_s = area.full_range_s
        self.longest_job_s = area.for_kernels[0].places["longest_job_s"]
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


town_of = lru_cache(maxsize=512)(Town)


@compiled_in_place
def _count_requests(
    window: Window, seen: Observation, cells: Array, counts: Array, shown_s: Array, is_due: Array
) -> bool:
    any_due = False
    for b in range(len(counts)):
        if notice(window, seen, b) < 0:
            shown_s[b] = -1.0
        for slot in range(window.size[b]):
            counts[b, cells[seen.customer_node[b, slot]]] += window.is_new[b, slot]
        is_due[b] = seen.time_s[b, 0] // PERIOD_S > shown_s[b] // PERIOD_S
        any_due |= is_due[b]
    return any_due


class Watch:
    """Follows a batch of episodes, and gives their features at the first decision of each period."""

    def __init__(self, town: Town, n_rows: int, n_slots: int) -> None:
        self.town = town
        self.window = empty_window(n_rows, n_slots)
        self.is_due = np.zeros(n_rows, bool)
        self._shown_s = np.zeros(n_rows)
        self._counts = np.zeros((n_rows, town.scenario.n_stations))  # since then
        self._recent = np.zeros((n_rows, 2, town.scenario.n_stations))  # requests, and those expected; both fade
        self._level = np.zeros((n_rows, 2))

    def note(self, seen: Observation) -> bool:
        """Call it at every decision. Returns whether any row `is_due`."""
        return _count_requests(self.window, seen, self.town.cells, self._counts, self._shown_s, self.is_due)

    def is_starting(self, b: int) -> bool:
        return self._shown_s[b] < 0

    def _surprise(self, b: int, now_s: float, rates: NDArray[np.float64]) -> NDArray[np.float64]:
        """Take in the period that has passed."""
        if self.is_starting(b):
            self._recent[b] = self._level[b] = self._counts[b] = 0
            self._shown_s[b] = now_s
        passed_s = now_s - self._shown_s[b]
        latest = np.array([self._counts[b], rates * passed_s])
        self._recent[b] = self._recent[b] * np.exp(-passed_s / _MEMORY_S) + latest
        self._level[b] = self._level[b] * np.exp(-passed_s / _LEVEL_MEMORY_S) + latest.sum(axis=1)
        self._counts[b] = 0
        self._shown_s[b] = now_s
        found, expected = self._recent[b] @ self.town.nearby + _PRIOR_REQUESTS
        return np.log(found / expected)

    def features(self, seen: Observation, b: int, max_stations: int | None) -> Features:
        """Call it once for a row that is due. With None, it gives only ``fleet``, followed by the `SHIFT_FEATURES`."""
        town = self.town
        world = town.scenario
        now_s = float(seen.time_s[b, 0])
        periods = world.demand.period_at(seen.weekday[b, 0], now_s + _AHEAD_S)
        rates = world.demand.request_rates[periods]
        surprise = self._surprise(b, now_s, rates[0] * town.shares[periods[0]])
        loads = 2 * rates * (town.trip_s + town.response_s) / world.n_vehicles
        spent = np.zeros(world.n_vehicles) if world.battery is None else 1 - seen.vehicle_range_s[b] / town.full_range_s
        is_unable = seen.vehicle_range_s[b] < town.longest_job_s[seen.vehicle_free_node[b]] + town.response_s
        found, expected = self._level[b] + _PRIOR_LEVEL_REQUESTS
        fleet = town.constants | {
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
        shown = {"fleet": np.array([fleet[name] for name in FLEET_FEATURES], np.float32).clip(-LIMIT, LIMIT)}
        if max_stations is None:
            shifts = np.abs(town.shares[periods[0]] - [town.usual, town.shares[periods[1]]]).sum(axis=1) / 2
            return {"fleet": np.r_[shown["fleet"], shifts].astype(np.float32)}
        return shown | self._padded(self._stations(seen, b, periods, surprise, spent), max_stations)

    def _stations(self, seen: Observation, b: int, periods: Any, surprise: Any, spent: Any) -> Any:
        town = self.town
        world = town.scenario
        n_stations = world.n_stations
        has_station = (seen.vehicle_target[b] < n_stations) & (seen.vehicle_in_service[b] > 0)
        held = seen.vehicle_target[b, has_station]
        vehicles = np.bincount(held, minlength=n_stations)
        per_vehicle = min(1, n_stations / world.n_vehicles)
        waiting = seen.customer_node[b][seen.customer_node[b] >= 0]
        columns = {
            "usual_share": np.log(n_stations * town.usual),
            "share_soon": np.log(town.shares[periods[0]] / town.usual),
            "share_later": np.log(town.shares[periods[1]] / town.usual),
            "surprise": surprise,
            "dropoffs": np.log(town.ends[periods[0]] / town.usual),
            "vehicles": vehicles * per_vehicle,
            "vacant": np.bincount(held, seen.vehicle_occupied[b, has_station] == 0, n_stations) * per_vehicle,
            "waiting": np.bincount(town.cells[waiting], minlength=n_stations) * per_vehicle,
            "charge": np.bincount(held, 1 - spent[has_station], n_stations) / np.maximum(vehicles, 1),
            "plugs": np.zeros(n_stations) if world.station_plugs is None else seen.station_free_plugs[b] * per_vehicle,
            "closed": 1 - seen.station_open[b],
        }
        return np.column_stack([columns[name] for name in STATION_FEATURES])

    def _padded(self, stations: ArrayLike, max_stations: int) -> Features:
        town = self.town
        n_stations = len(stations)
        shapes = {
            "station_mask": max_stations,
            "station_times": (max_stations, max_stations),
            "stations": (max_stations, len(STATION_FEATURES)),
        }
        shown = {key: np.zeros(shape, np.float32) for key, shape in shapes.items()}
        shown["station_mask"][:n_stations] = 1
        shown["station_times"][:n_stations, :n_stations] = np.minimum(town.between_s / town.trip_s, LIMIT)
        shown["stations"][:n_stations] = stations.clip(-LIMIT, LIMIT)
        return shown
