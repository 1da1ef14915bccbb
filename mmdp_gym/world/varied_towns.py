"""This module generates towns of every kind, to find the cases in which a dispatcher fails.

`random_city` and the suite keep to sparse fleets on compact maps. Here the fleet, the stations per vehicle, the load,
the shape, the kind of trips, the decision interval and each hardship are drawn independently of each other.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from mmdp_gym.errors import check_count
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.demand import DAY_S, HOUR_S, Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.towns import RandomStream, commuter_demand, draw_stations, draw_streets, shifting_demand
from mmdp_gym.world.traffic import Traffic

DESIGN_SEEDS = range(10**6)  # Dispatchers may be designed and tuned on these towns,
TEST_SEEDS = range(10**6, 2 * 10**6)  # and are played on these only when they are finished.
_FIRST_STREAM = 2**41  # This lies beyond the streams of `random_city` and of the suite.
_REQUESTS = 2000  # An episode has about so many, within the limits on its length.
_KWH_PER_KM = 0.025


def _direct_edges(streets: RoadNetwork, stations: NDArray[np.int32], times_s: NDArray[np.float64]) -> RoadNetwork:
    """Keep only the stations, with an edge between each two, as in a city that is known by its zones."""
    tails, heads = np.argwhere(~np.eye(len(stations), dtype=bool)).T.astype(np.int32)
    edges_s = times_s[stations[tails], stations[heads]]
    speed_m_s = streets.lengths_m.sum() / streets.times_s.sum()
    return RoadNetwork(streets.positions[stations], tails, heads, edges_s * speed_m_s, edges_s)


def _with_scarce_charge(town: Scenario, rng: RandomStream, job_s: float, longest_s: float) -> Scenario:
    """Add batteries that hold a few crossings of the town, and chargers that may only just keep up with the peak."""
    network = town.network
    crossing_kwh = longest_s * (network.lengths_m / network.times_s).max() / 1000 * _KWH_PER_KM
    job_kwh = job_s * network.lengths_m.sum() / network.times_s.sum() / 1000 * _KWH_PER_KM
    peak_kw = town.demand.request_rates.max() * HOUR_S * job_kwh
    plugs = None
    n_chargers = town.n_vehicles
    if rng.uniform(0, 1) < 0.75:
        has_plugs = rng.random(town.n_stations) < (rng.uniform(0.25, 0.8) if rng.uniform(0, 1) < 0.6 else 1)
        has_plugs[0] = True
        plugs = np.where(has_plugs, int(np.ceil(rng.log_uniform(0.3, 1.5) * town.n_vehicles / has_plugs.sum())), 0)
        n_chargers = min(n_chargers, plugs.sum())
    battery = Battery(
        rng.log_uniform(3.5, 12) * crossing_kwh, _KWH_PER_KM, rng.log_uniform(1.5, 8) * peak_kw / n_chargers
    )
    horizon_s = min(max(town.horizon_s, round(30 * longest_s)), DAY_S)  # Batteries start full, and must run down.
    return town.replace(battery=battery, station_plugs=plugs, horizon_s=horizon_s)


def varied_town(seed: int) -> Scenario:
    """Generate one town. Its episodes start at any hour, and last for 2,000 requests, but from 2 to 24 hours.

    It has 4 to 300 vehicles and 0.03 to 3 stations per vehicle, but at least 2 and at most 300. The peak would keep
    10% to 110% of the fleet busy. The map is up to 25 times as long as it is wide. In 40% of the towns, trips run only
    between stations, and half of those with up to 40 stations have direct edges and no streets. Patience, traffic and
    scarce charge each come in about a third of the towns.
    """
    rng = RandomStream(_FIRST_STREAM + check_count("seed", seed, 0, 2**40))
    n_vehicles = round(rng.log_uniform(4, 300))
    n_stations = int(np.clip(round(n_vehicles * rng.log_uniform(0.03, 3)), 2, 300))
    network = draw_streets(rng, int(np.clip(n_stations * rng.log_uniform(4, 12), 110, 700)), most_aspect=25)
    shape = shifting_demand if rng.uniform(0, 1) < 0.25 else partial(commuter_demand, steady_share=0.3)
    usual = shape(rng, network.positions)
    hours = np.roll(np.arange(len(usual.request_rates)), -int(rng.uniform(0, 24)))
    rates, origins, destinations = usual.request_rates[hours], usual.p_origin[hours], usual.p_destination[hours]
    times_s = dijkstra(network.graph())
    stations = draw_stations(rng, n_stations, usual.overall(usual.p_origin), times_s)
    if rng.uniform(0, 1) < 0.4:
        to_station = np.eye(network.n_nodes)[stations[times_s[stations].argmin(axis=0)]]
        origins, destinations = origins @ to_station, destinations @ to_station
        if rng.uniform(0, 1) < 0.5 and n_stations <= 40:
            network = _direct_edges(network, stations, times_s)
            origins, destinations, times_s = (
                origins[:, stations],
                destinations[:, stations],
                times_s[np.ix_(stations, stations)],
            )
            stations = np.arange(n_stations, dtype=np.int32)
    demand = Demand(rates, origins, destinations)
    p_origin = demand.overall(demand.p_origin)
    ride_s = p_origin @ times_s @ demand.overall(demand.p_destination)
    job_s = max(ride_s * (1.2 + 1 / np.sqrt(n_vehicles)) + times_s[stations].min(axis=0) @ p_origin, 30.0)
    rates = rates * rng.log_uniform(0.1, 1.1) * n_vehicles / job_s
    n_hours = np.searchsorted(np.resize(rates, 24).cumsum() * HOUR_S, _REQUESTS) + 1
    town = Scenario(
        network, stations, Demand(rates, origins, destinations), n_vehicles, int(np.clip(n_hours, 2, 24)) * HOUR_S
    )
    town = town.replace(name=f"varied town {seed}")
    if rng.uniform(0, 1) < 0.6:
        town = town.replace(decision_interval_s=round(rng.log_uniform(5, 120)))
    if rng.uniform(0, 1) < 0.35:
        town = town.replace(patience_s=round(rng.log_uniform(0.4, 2) * job_s + 2 * town.decision_interval_s))
    if rng.uniform(0, 1) < 0.35:
        speeds = 1 - rng.uniform(0.1, 0.4) * np.resize(rates, 24) / rates.max()
        town = town.replace(traffic=Traffic(speeds, day_spread=rng.uniform(0, 0.15), trip_spread=rng.uniform(0, 0.3)))
    if rng.uniform(0, 1) < 0.35:
        town = _with_scarce_charge(town, rng, job_s, times_s.max())
    return town
