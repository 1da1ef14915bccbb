"""This module computes features for every pair of a vehicle and a target. `PairFeatures` defines each feature.

In the compiled functions, ``b`` is an episode of the batch and ``i`` is a vehicle. The arrays ``times_s``, ``allowed``
and ``pairs`` have the shape (vehicles, targets), where the targets are the stations followed by the customer slots.
``shares`` holds each station's share of the present demand. The factors on the features are set by hand, and trained
models depend on them.
"""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.maps.station_tables import (
    full_range_m,
    station_shares,
    times_from_stations,
    top_speed_m_s,
)
from mmdp_gym.engine.range_check import checked_tables
from mmdp_gym.engine.targets import reach
from mmdp_gym.jit import compiled, inlined
from mmdp_gym.world.scenario import Scenario

FEATURES: tuple[str, ...] = ("allowed", "is_customer", "is_held", "others", "time", "behind_vehicle", "behind_target")
FEATURES += ("wait", "demand", "uncovered", "free_in", "queue", "charge")
_PAIR = np.dtype([(name, "f4") for name in FEATURES])
_LIMIT = 8.0  # features are clipped to this magnitude
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Pairs = NDArray[np.void]  # records of _PAIR


class _Map(NamedTuple):
    """These constants of a scenario scale its features.

    Attributes
    ----------
    unit_s
        The unit of all times: the mean travel time from a station to a customer, and at least 1 s.
    full_range_s
        How long a full battery lasts at top speed. It is infinite without batteries.
    between_s
        The travel times between stations, with shape (stations, stations).
    """

    unit_s: float
    full_range_s: float
    between_s: NDArray[np.float32]


@inlined
def _two_least(values: Floats, allowed: Mask | NDArray[np.integer]) -> tuple[int, float, float]:
    """Return the index of the least allowed value, that value, and the second least. Missing values are infinite."""
    index = -1
    least = np.inf
    second = np.inf
    for k in range(len(values)):
        if allowed[k] and values[k] < least:
            index = k
            second = least
            least = values[k]
        elif allowed[k]:
            second = min(second, values[k])
    return index, least, second


@inlined
def _clipped(value: float) -> float:
    return min(max(value, -_LIMIT), _LIMIT)


@inlined
def _fill_uncovered(
    city: _Map, shares: Floats, seen: Observation, b: int, times_s: Floats, cover_s: Floats, pairs: Pairs
) -> None:
    """Add up, for each vehicle and station, how much sooner demand is reached if the vehicle goes to that station.

    Each station ``k`` stands for the demand around it. A vehicle that heads for a station covers ``k`` in half its time
    to that station plus the time from there to ``k``. The saving is measured against the best cover by the other
    vehicles, which is capped at two time units. ``cover_s`` is scratch space with one entry for each vehicle.
    """
    held = seen.vehicle_target[b]
    for k in range(len(shares)):
        for i in range(len(held)):
            holds_station = held[i] < len(shares)
            cover_s[i] = times_s[i, held[i]] / 2 + city.between_s[held[i], k] if holds_station else np.inf
        best, least_s, second_s = _two_least(cover_s, seen.vehicle_in_service[b])
        for i in range(len(held)):
            without_s = min(second_s if i == best else least_s, 2 * city.unit_s)
            for j in range(len(shares)):
                saved_s = max(0.0, without_s - times_s[i, j] / 2 - city.between_s[j, k])
                pairs[i, j].uncovered += 4 * shares[k] * saved_s / city.unit_s


@inlined
def _fill_targets(
    city: _Map, shares: Floats, seen: Observation, b: int, times_s: Floats, allowed: Mask, pairs: Pairs
) -> None:
    """Fill in the features that describe a target, or compare the vehicles that could go to it.

    In ``behind_vehicle``, the offset of ±0.5 favours the lowest-numbered of equally quick vehicles. Without it, two
    vehicles in the same place would always choose alike.
    """
    held = seen.vehicle_target[b]
    n_stations = len(shares)
    for target in range(times_s.shape[1]):
        best, least_s, second_s = _two_least(times_s[:, target], allowed[:, target])
        holders = 0
        for held_target in held:
            if held_target == target:
                holders += 1
        for i in range(len(held)):
            pair = pairs[i, target]
            if not allowed[i, target]:
                continue
            pair.allowed = 1.0
            pair.is_customer = target >= n_stations
            pair.is_held = held[i] == target and not seen.vehicle_needs_target[b, i]
            pair.others = _clipped(holders - 1 if held[i] == target else holders)
            pair.time = _clipped(times_s[i, target] / city.unit_s)
            behind = (times_s[i, target] - (second_s if i == best else least_s)) / city.unit_s
            pair.behind_vehicle = _clipped(2 * max(behind, -1.0) + (-0.5 if i == best else 0.5))
            if target < n_stations:
                pair.demand = _clipped(shares[target] * n_stations)
            else:
                pair.wait = _clipped(seen.customer_wait_s[b, target - n_stations] / city.unit_s)


@inlined
def _fill_vehicles(city: _Map, seen: Observation, b: int, times_s: Floats, allowed: Mask, pairs: Pairs) -> None:
    """Fill in the features that describe a vehicle or compare its targets, and clip and mask ``uncovered``."""
    n_stations = len(city.between_s)
    for i in range(len(times_s)):
        station_s = _two_least(times_s[i, :n_stations], allowed[i, :n_stations])[1]
        customer_s = _two_least(times_s[i, n_stations:], allowed[i, n_stations:])[1]
        for target in range(times_s.shape[1]):
            pair = pairs[i, target]
            pair.uncovered = _clipped(pair.uncovered) if allowed[i, target] else 0.0
            if allowed[i, target]:
                nearest_s = station_s if target < n_stations else customer_s
                pair.behind_target = _clipped(2 * (times_s[i, target] - nearest_s) / city.unit_s)
                pair.free_in = _clipped(seen.vehicle_free_in_s[b, i] / city.unit_s)
                pair.queue = _clipped(seen.waiting[b, 0] / len(times_s))
                pair.charge = seen.vehicle_range_s[b, i] / city.full_range_s if city.full_range_s < np.inf else 0.0


@compiled
def _fill(city: _Map, shares: Floats, seen: Observation, times_s: Floats, allowed: Mask, pairs: Pairs) -> None:
    """Fill in all features. Here ``shares``, ``times_s``, ``allowed`` and ``pairs`` have a leading batch axis."""
    cover_s = np.empty(times_s.shape[1])
    for b in range(len(pairs)):
        _fill_uncovered(city, shares[b], seen, b, times_s[b], cover_s, pairs[b])
        _fill_targets(city, shares[b], seen, b, times_s[b], allowed[b], pairs[b])
        _fill_vehicles(city, seen, b, times_s[b], allowed[b], pairs[b])


class PairEncoder:
    """An encoder turns a scenario's observations into pair features, for the stations and the N oldest customers.

    Attributes
    ----------
    observation_space
        The space of one episode's features, with shape (N, targets, features).
    action_space
        The space of one episode's actions, which choose among those targets.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        demand = scenario.demand
        from_stations_s = times_from_stations(scenario)
        unit_s = max(float(from_stations_s.mean(axis=0) @ demand.overall(demand.p_origin)), 1.0)
        self._shares = station_shares(from_stations_s, demand, unit_s / 8)
        between_s = checked_tables(scenario).to_station_s[scenario.stations]
        self._map = _Map(unit_s, full_range_m(scenario) / top_speed_m_s(scenario), between_s)
        self._n_slots = min(scenario.n_slots, scenario.n_vehicles)
        n_targets = scenario.n_stations + self._n_slots
        self.observation_space = spaces.Box(-_LIMIT, _LIMIT, (scenario.n_vehicles, n_targets, len(FEATURES)))
        self.action_space = spaces.MultiDiscrete([n_targets] * scenario.n_vehicles)

    def narrow(self, masks: Mask) -> Mask:
        """Cut the environment's flat action mask, or a batch of such masks, down to this encoder's targets."""
        by_vehicle = masks.reshape(*masks.shape[:-1], self._scenario.n_vehicles, -1)
        return by_vehicle[..., : self.action_space.nvec[0]].reshape(*masks.shape[:-1], -1)

    def encode(self, seen: Observation) -> NDArray[np.float32]:
        """Return the features of a batch of observations, with shape (batch, N, targets, features)."""
        times_s, allowed = reach(self._scenario, seen, self._n_slots)
        shares = self._shares[self._scenario.demand.period_at(seen.weekday[:, 0], seen.time_s[:, 0])]
        pairs = np.zeros(times_s.shape, _PAIR)
        _fill(self._map, shares, seen, times_s, allowed, pairs)
        return pairs[..., None].view(np.float32)
