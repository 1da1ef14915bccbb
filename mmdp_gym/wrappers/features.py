"""The features of every vehicle-target pair."""

from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym.aliases import Array, Bundle
from mmdp_gym.engine.kernel.observation import Observation
from mmdp_gym.engine.maps.station_tables import (
    full_range_m,
    station_shares,
    station_tables,
    times_from_stations,
    top_speed_m_s,
)
from mmdp_gym.engine.targets import reach
from mmdp_gym.jit import compiled, inlined
from mmdp_gym.world.scenario import Scenario

FEATURES = (
    "allowed",
    "is_customer",
    "is_held",  # the vehicle's present target
    "others",  # how many other vehicles hold the target
    "time",
    "behind_vehicle",  # the time, less that of the target's quickest other vehicle
    "behind_target",  # the time, less that to the vehicle's nearest target of this kind
    "wait",
    "demand",  # a station's share of requests, against an even share
    "uncovered",  # how much sooner the next customer is reached with a vehicle here, given the others' targets
    "free_in",
    "queue",
    "charge",
)
_PAIR = np.dtype([(name, "f4") for name in FEATURES])
_LIMIT = 8.0


class _Map(NamedTuple):
    unit_s: float  # the mean time from a station to a customer
    full_range_s: float
    between_s: NDArray[np.float32]  # (stations, stations)


@inlined
def _two_least(values: Array, allowed: Array) -> tuple[int, float, float]:
    """The place of the least allowed value, that value, and the next one."""
    place = -1
    least = np.inf
    second = np.inf
    for k in range(len(values)):
        if allowed[k] and values[k] < least:
            place = k
            second = least
            least = values[k]
        elif allowed[k]:
            second = min(second, values[k])
    return place, least, second


@inlined
def _clipped(value: float) -> float:
    return min(max(value, -_LIMIT), _LIMIT)


@inlined
def _fill_cover(
    city: _Map, shares: Array, held: Array, in_service: Array, times_s: Array, pairs: Array, scratch: Bundle
) -> None:
    """Stations stand for the demand around them. A vehicle covers it from its station, once half way there."""
    cover_s, parked = scratch
    for i in range(len(held)):
        parked[i] = held[i] < len(shares) and in_service[i] != 0
    for k in range(len(shares)):
        for i in range(len(held)):
            cover_s[i] = times_s[i, held[i]] / 2 + city.between_s[held[i], k] if parked[i] else np.inf
        best, least_s, second_s = _two_least(cover_s, parked)
        for i in range(len(held)):
            without_s = min(second_s if i == best else least_s, 2 * city.unit_s)
            for j in range(len(shares)):
                saved_s = max(0.0, without_s - times_s[i, j] / 2 - city.between_s[j, k])
                pairs[i, j].uncovered += 4 * shares[k] * saved_s / city.unit_s


@inlined
def _fill_targets(city: _Map, shares: Array, seen: Observation, b: int, travel: Bundle, pairs: Array) -> None:
    times_s, allowed = travel
    held = seen.vehicle_target[b]
    n_stations = len(shares)
    for target in range(times_s.shape[1]):
        best, least_s, second_s = _two_least(times_s[:, target], allowed[:, target])
        holders = 0
        for i in range(len(held)):
            holders += held[i] == target
        for i in range(len(held)):
            pair = pairs[i, target]
            if not allowed[i, target]:
                continue
            pair.allowed = 1.0
            pair.is_customer = target >= n_stations
            pair.is_held = held[i] == target and not seen.vehicle_needs_target[b, i]
            pair.others = _clipped(holders - (held[i] == target))
            pair.time = _clipped(times_s[i, target] / city.unit_s)
            # The vehicle's number settles a tie, or two in one place would always choose alike.
            behind = (times_s[i, target] - (second_s if i == best else least_s)) / city.unit_s
            pair.behind_vehicle = _clipped(2 * max(behind, -1.0) + (-0.5 if i == best else 0.5))
            if target < n_stations:
                pair.demand = _clipped(shares[target] * n_stations)
            else:
                pair.wait = _clipped(seen.customer_wait_s[b, target - n_stations] / city.unit_s)


@inlined
def _fill_vehicles(city: _Map, n_stations: int, seen: Observation, b: int, travel: Bundle, pairs: Array) -> None:
    times_s, allowed = travel
    for i in range(len(times_s)):
        station_s = _two_least(times_s[i, :n_stations], allowed[i, :n_stations])[1]
        customer_s = _two_least(times_s[i, n_stations:], allowed[i, n_stations:])[1]
        for target in range(times_s.shape[1]):
            pair = pairs[i, target]
            pair.uncovered = _clipped(pair.uncovered) * pair.allowed
            if allowed[i, target]:
                nearest_s = station_s if target < n_stations else customer_s
                pair.behind_target = _clipped(2 * (times_s[i, target] - nearest_s) / city.unit_s)
                pair.free_in = _clipped(seen.vehicle_free_in_s[b, i] / city.unit_s)
                pair.queue = _clipped(seen.waiting[b, 0] / len(times_s))
                pair.charge = seen.vehicle_range_s[b, i] / city.full_range_s if city.full_range_s < np.inf else 0.0


@compiled
def _fill(city: _Map, shares: Array, seen: Observation, times_s: Array, allowed: Array, pairs: Array) -> None:
    scratch = np.empty(times_s.shape[1]), np.empty(times_s.shape[1], np.bool_)
    for b in range(len(pairs)):
        _fill_cover(city, shares[b], seen.vehicle_target[b], seen.vehicle_in_service[b], times_s[b], pairs[b], scratch)
        _fill_targets(city, shares[b], seen, b, (times_s[b], allowed[b]), pairs[b])
        _fill_vehicles(city, shares.shape[1], seen, b, (times_s[b], allowed[b]), pairs[b])


class PairEncoder:
    """Turns observations into (batch, N, n_s + N, features), for the stations and the N oldest customers."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        demand = scenario.demand
        from_stations_s = times_from_stations(scenario)
        unit_s = max(float(from_stations_s.mean(axis=0) @ demand.overall(demand.p_origin)), 1.0)
        self._shares = station_shares(from_stations_s, demand, unit_s / 8)
        between_s = station_tables(scenario).to_station_s[scenario.stations]
        self._map = _Map(unit_s, full_range_m(scenario) / top_speed_m_s(scenario), between_s)
        self._n_slots = min(scenario.n_slots, scenario.n_vehicles)
        n_targets = scenario.n_stations + self._n_slots
        self.observation_space = spaces.Box(-_LIMIT, _LIMIT, (scenario.n_vehicles, n_targets, len(FEATURES)))
        self.action_space = spaces.MultiDiscrete([n_targets] * scenario.n_vehicles)

    def narrow(self, masks: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The environment's action masks, one or a batch, cut to this action space."""
        by_vehicle = masks.reshape(*masks.shape[:-1], self._scenario.n_vehicles, -1)
        return by_vehicle[..., : self.action_space.nvec[0]].reshape(*masks.shape[:-1], -1)

    def encode(self, seen: Observation) -> NDArray[np.float32]:
        times_s, allowed = reach(self._scenario, seen, self._n_slots)
        shares = self._shares[self._scenario.demand.period_at(seen.weekday[:, 0], seen.time_s[:, 0])]
        pairs = np.zeros(times_s.shape, _PAIR)
        _fill(self._map, shares, seen, times_s, allowed, pairs)
        return pairs[..., None].view(np.float32)
