"""This module computes τ_j = t_sj · f_c · P(s_j), the number of vehicles that station j should get.

t_sj is the time that a vehicle needs to get there, f_c is the rate of requests, and P(s_j) is the station's share of
them. The paper's *static* t_sj comes from history, and its *dynamic* t_sj from where the vehicles are now.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Demand, History, Scenario
from mmdp_gym.engine import AreaTables, Observation
from mmdp_policies.formulations.station_times import dynamic_times


class Estimates(NamedTuple):
    """These are the observed figures of a `History`, with one value for each episode of a batch."""

    theta_c: NDArray[np.float64]
    theta_s: NDArray[np.float64]
    theta_s_vacant: NDArray[np.float64]
    occupancy: NDArray[np.float64]

    @classmethod
    def of(cls, history: History, n_rows: int) -> "Estimates":
        return cls(*(np.full(n_rows, float(getattr(history, name))) for name in cls._fields))


@lru_cache(maxsize=256)
def station_rates(scenario: Scenario, demand: Demand, theta_c: float) -> NDArray[np.float64]:
    """Return f_c · P(s_j) in each period, with P(s_j) = Σ_x p(x) softmax_j(-t(s_j, x) / θ_c)."""
    return demand.request_rates[:, None] * AreaTables(scenario).station_shares(demand, theta_c)


@lru_cache(maxsize=8)
def occupied_times(scenario: Scenario, demand: Demand) -> NDArray[np.float64]:
    """Return E[t(c, d) / 2 + t(d, s_j)] in each period, which is an occupied vehicle's time to each station."""
    area = AreaTables(scenario)
    return area.mean_trip_s(demand)[:, None] / 2 + demand.p_destination @ area.drives_to_stations_s()


def rates_now(scenario: Scenario, demand: Demand, periods: NDArray[np.int32], theta_c: NDArray[Any]) -> NDArray[Any]:
    """Return the (batch, n_s) `station_rates` in each episode's period."""
    if (theta_c == theta_c[0]).all():
        return station_rates(scenario, demand, theta_c[0])[periods]
    return np.array([station_rates(scenario, demand, theta)[p] for theta, p in zip(theta_c, periods, strict=True)])


def _static(occupied_s: NDArray[np.float64], estimates: Estimates) -> NDArray[np.float64]:
    """Return t_sj^avg = o E[t(c, d) / 2 + t(d, s_j)] + (1 - o) θ_s^vac."""
    return estimates.occupancy[:, None] * occupied_s + ((1 - estimates.occupancy) * estimates.theta_s_vacant)[:, None]


def static_times_by_period(scenario: Scenario, demand: Demand, estimates: Estimates) -> NDArray[np.float64]:
    """Return the (periods, n_s) static t_sj for one episode's estimates."""
    return _static(occupied_times(scenario, demand), estimates)


def station_targets(
    scenario: Scenario,
    demand: Demand,
    seen: Observation,
    estimates: Estimates,
    travel: tuple[NDArray[np.float64], NDArray[np.int64]],
    blend: float,
) -> NDArray[np.float64]:
    """Return the (batch, n_s) τ, static at a ``blend`` of 0 and dynamic at 1. ``travel`` holds the times and n_c."""
    periods = demand.period_at(seen.weekday[:, 0], seen.time_s[:, 0])
    lead_s = (1 - blend) * _static(occupied_times(scenario, demand)[periods], estimates) if blend < 1 else np.zeros(1)
    if blend > 0:
        lead_s = lead_s + blend * dynamic_times(travel[0], scenario.n_stations, travel[1], estimates.theta_s)
    return lead_s * rates_now(scenario, demand, periods, estimates.theta_c)
