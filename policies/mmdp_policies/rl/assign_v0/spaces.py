"""This module names the features of ``MMDP-Assign-v0``, and builds its spaces. docs/assign.md defines each feature."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.errors import check_count

FLEET_FEATURES = (
    *("load", "next_load", "hour_passed", "demand_level", "occupied", "waiting", "travel_factor"),
    *("fleet_size", "vehicles_per_station", "trip_length", "driving_cost", "interval", "has_patience"),
    *("has_battery", "recharge"),
)
VEHICLE_FEATURES = (
    *("occupied", "free_in", "needs_target", "has_customer", "in_service", "to_target", "ahead"),
    *("charge", "spare_range"),
)
TARGET_FEATURES = (
    *("is_station", "is_customer", "demand", "next_demand", "recent_demand", "surprise", "dropoffs"),
    *("vehicles", "vacant", "has_room", "has_plugs", "plug_queue", "waited", "patience_left"),
)
PAIR_FEATURES = ("arrival", "drive", "is_target")
USUAL_TRIP_S = 200.0  # The feature trip_length is relative to this, which is about the suite's mean trip.
MOST_PATIENCE = 5.0  # The feature patience_left stops at this value, which it also has if nobody gives up.
LIMIT = 20.0  # Every feature is clipped to this size.
# These are the sizes of the suite's towns. They are the least padding, so that one agent fits all small scenarios.
USUAL_VEHICLES, USUAL_STATIONS = 20, 32
_MOST_PAIRS = 10_000_000  # One observation then takes 130 MB.


class Sizes(NamedTuple):
    """The spaces hold so many vehicles and stations, and at least ``customers_each`` customers for each vehicle."""

    vehicles: int
    stations: int
    customers_each: int = 1

    @property
    def targets(self) -> int:
        return self.stations + self.customers_each * self.vehicles


class Shown(NamedTuple):
    """This is a batch of observations, with the keys of the observation space as its fields."""

    action_mask: NDArray[np.int8]
    fleet: NDArray[np.float32]
    pairs: NDArray[np.float32]
    station_times: NDArray[np.float32]
    target_mask: NDArray[np.int8]
    targets: NDArray[np.float32]
    vehicle_mask: NDArray[np.int8]
    vehicles: NDArray[np.float32]


def sizes_for(needs: Iterable[tuple[int, int]], max_vehicles: int | None, max_stations: int | None) -> Sizes:
    """Return the sizes that were asked for, or else those that hold every (vehicles, stations) in ``needs``."""
    needed = Sizes(*map(max, zip(*needs, strict=True)))
    sizes = Sizes(
        max(needed.vehicles, USUAL_VEHICLES) if max_vehicles is None else check_count("max_vehicles", max_vehicles),
        max(needed.stations, USUAL_STATIONS) if max_stations is None else check_count("max_stations", max_stations),
    )
    if needed.vehicles > sizes.vehicles or needed.stations > sizes.stations:
        raise InputError(
            f"The spaces hold {sizes.vehicles:,} vehicles and {sizes.stations:,} stations, which is too few. Make the "
            f"environment, and train the agent, with max_vehicles={max(needed.vehicles, sizes.vehicles)} and "
            f"max_stations={max(needed.stations, sizes.stations)}."
        )
    if sizes.vehicles * sizes.targets > _MOST_PAIRS:
        raise InputError(
            f"{sizes.vehicles:,} vehicles and {sizes.stations:,} stations give over {_MOST_PAIRS:,} pairs in each "
            "observation. Use a smaller fleet, or MMDP-Rebalance-v1, whose size does not follow the fleet."
        )
    return sizes


def needs_of(scenario: Scenario) -> tuple[int, int]:
    return scenario.n_vehicles, scenario.n_stations


@cache
def layout_of(sizes: Sizes) -> list[tuple[tuple[int, ...], type]]:
    """Return the shape and the type of each field of `Shown`, for one observation."""
    n, t = sizes.vehicles, sizes.targets
    return [
        ((n, t), np.int8),
        ((len(FLEET_FEATURES),), np.float32),
        ((n, t, len(PAIR_FEATURES)), np.float32),
        ((sizes.stations, sizes.stations), np.float32),
        ((t,), np.int8),
        ((t, len(TARGET_FEATURES)), np.float32),
        ((n,), np.int8),
        ((n, len(VEHICLE_FEATURES)), np.float32),
    ]


def empty_batch(sizes: Sizes, n_rows: int) -> Shown:
    return Shown._make([np.empty((n_rows, *shape), dtype) for shape, dtype in layout_of(sizes)])


def spaces_of(sizes: Sizes) -> tuple[spaces.Dict, spaces.MultiDiscrete]:
    """Return the observation space and the action space."""
    boxes: dict[str, spaces.Space[NDArray[np.generic]]] = {
        name: spaces.Box(0, 1, shape, np.int8) if dtype is np.int8 else spaces.Box(-LIMIT, LIMIT, shape)
        for name, (shape, dtype) in zip(Shown._fields, layout_of(sizes), strict=True)
    }
    return spaces.Dict(boxes), spaces.MultiDiscrete([sizes.targets] * sizes.vehicles)
