"""The observation: its arrays and their bounds."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym.engine.maps.station_tables import full_range_m, top_speed_m_s
from mmdp_gym.world.limits import MAX_REQUESTS
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.traffic import hourly_travel_factors

_LEFT_OUT: Any = None
UNANNOUNCED = ("vehicle_in_service", "station_open", "given_drives_s")  # keys that a policy may get unannounced


class Observation(NamedTuple):
    """A batch of observations, each array (batch, size). `DispatchEnv` describes them."""

    time_s: NDArray[np.float32]
    waiting: NDArray[np.int32]
    vehicle_node: NDArray[np.int32]
    vehicle_free_node: NDArray[np.int32]
    vehicle_free_in_s: NDArray[np.float32]
    vehicle_occupied: NDArray[np.int8]
    vehicle_target: NDArray[np.int32]
    vehicle_needs_target: NDArray[np.int8]
    customer_node: NDArray[np.int32]
    customer_wait_s: NDArray[np.float32]
    weekday: NDArray[np.int32]
    vehicle_range_s: NDArray[np.float32]
    station_room: NDArray[np.int32]
    vehicle_in_service: NDArray[np.int8] = _LEFT_OUT
    station_open: NDArray[np.int8] = _LEFT_OUT
    station_free_plugs: NDArray[np.int32] = _LEFT_OUT
    customer_destination: NDArray[np.int32] = _LEFT_OUT
    # No keys of the space:
    travel_factor: NDArray[np.float32] = _LEFT_OUT  # this hour's travel times over the network's
    given_drives_s: NDArray[np.float32] = _LEFT_OUT  # for the first customers × N, in place of the map's; NaN for none

    def rows(self, chosen: Any) -> "Observation":
        """A batch of the rows with these numbers."""
        return Observation._make(None if array is None else array.take(chosen, axis=0) for array in self)


class Field(NamedTuple):
    size: int
    dtype: type
    low: float
    high: float
    shown: bool = True
    blank: float | None = None  # its value where it is not shown, if that is not `low`


@lru_cache(maxsize=8)
def layout_of(scenario: Scenario) -> dict[str, Field]:
    n = scenario.n_vehicles
    slots = scenario.n_slots
    last_node = scenario.network.n_nodes - 1
    longest_s = (
        scenario.network.times_s.sum() * float(hourly_travel_factors(scenario.traffic).max()) + scenario.boarding_s + 1
    )
    range_s = full_range_m(scenario) / top_speed_m_s(scenario)
    has_weekends = 48 in (len(scenario.demand.request_rates), scenario.traffic and len(scenario.traffic.speed_factors))
    n_stations = scenario.n_stations
    return {
        "time_s": Field(1, np.float32, 0, scenario.horizon_s),
        "waiting": Field(1, np.int32, 0, MAX_REQUESTS),
        "vehicle_node": Field(n, np.int32, 0, last_node),
        "vehicle_free_node": Field(n, np.int32, 0, last_node),
        "vehicle_free_in_s": Field(n, np.float32, 0, longest_s),
        "vehicle_occupied": Field(n, np.int8, 0, 1),
        "vehicle_target": Field(n, np.int32, 0, scenario.n_targets - 1),
        "vehicle_needs_target": Field(n, np.int8, 0, 1),
        "customer_node": Field(slots, np.int32, -1, last_node),
        "customer_wait_s": Field(slots, np.float32, 0, scenario.horizon_s),
        "weekday": Field(1, np.int32, 0, 6, shown=has_weekends),
        "vehicle_range_s": Field(n, np.float32, 0, range_s, shown=scenario.battery is not None, blank=np.inf),
        "station_room": Field(n_stations, np.int32, 0, n, shown=scenario.station_capacity is not None),
        "vehicle_in_service": Field(n, np.int8, 0, 1, shown=bool(scenario.outages), blank=1),
        "station_open": Field(n_stations, np.int8, 0, 1, shown=bool(scenario.outages), blank=1),
        "station_free_plugs": Field(n_stations, np.int32, -n, n, shown=scenario.station_plugs is not None, blank=n),
        "customer_destination": Field(slots, np.int32, -1, last_node, shown=scenario.destinations_known),
        "travel_factor": Field(1, np.float32, 0, np.inf, shown=False, blank=1),
        "given_drives_s": Field(0, np.float32, 0, np.inf, shown=False),
    }


def observation_space(scenario: Scenario) -> Any:
    shown = {name: field for name, field in layout_of(scenario).items() if field.shown}
    return spaces.Dict({name: spaces.Box(f.low, f.high, (f.size,), f.dtype) for name, f in shown.items()})


def shown_arrays(scenario: Scenario, observation: Observation) -> dict[str, NDArray[Any]]:
    """The arrays that belong to the scenario's observation space, not copied."""
    return {name: getattr(observation, name) for name, field in sorted(layout_of(scenario).items()) if field.shown}


def empty_observation(scenario: Scenario, n_rows: int) -> Observation:
    fields = layout_of(scenario).values()
    return Observation(*(np.full((n_rows, f.size), f.low if f.blank is None else f.blank, f.dtype) for f in fields))
