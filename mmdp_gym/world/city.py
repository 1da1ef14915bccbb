"""This module generates the built-in scenario ``city``, which is for experiments at a large scale.

The city is invented, and its numbers are set by hand. It uses no random generator, so it is the same in every release.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.world.demand import DAY_S, HOUR_S, Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.towns import Floats, commute_weights, gaussian

_BLOCKS = 99
_BLOCK_M = 100.0
_REQUESTS_PER_DAY = 50_000
_WORK_CENTRES = [(0.5, 0.5, 0.1), (0.75, 0.3, 0.06)]  # east, north and spread, as shares of the city's side
_HOME_CENTRES = [(0.2, 0.25, 0.12), (0.25, 0.75, 0.12), (0.75, 0.75, 0.14)]


def _density(crossings: Floats, centres: list[tuple[float, float, float]]) -> Floats:
    """Return a probability for each crossing, from an even background and a bell-shaped peak at each centre."""
    peaks = [gaussian(np.hypot(*(crossings / _BLOCKS - (x, y)).T), spread) for x, y, spread in centres]
    weights = 0.03 + np.sum(peaks, axis=0)
    return weights / weights.sum()


def _place_stations(weights: Floats, n_stations: int) -> NDArray[np.int32]:
    """Spread stations over the grid in proportion to the nodes' weights.

    Each point of a golden-ratio lattice gives two quantiles. The first picks a row, and the second a node in that row.
    """
    steps = np.arange(n_stations) + 0.5
    density = weights.reshape(_BLOCKS + 1, _BLOCKS + 1)
    rows = np.searchsorted(np.cumsum(density.sum(axis=1)) / density.sum(), steps / n_stations)
    shares = np.cumsum(density[rows], axis=1) / density[rows].sum(axis=1, keepdims=True)
    columns = (shares < (steps * (5**0.5 - 1) / 2 % 1)[:, None]).sum(axis=1)
    return (rows * (_BLOCKS + 1) + columns).astype(np.int32)


def generate_city() -> Scenario:
    """Build a 10 km grid in which every eleventh street is a faster avenue, and commuters ride to work and back."""
    grid = RoadNetwork.grid(_BLOCKS, _BLOCKS, _BLOCK_M, speed_m_s=5.0)
    crossings = np.rint(grid.positions / _BLOCK_M)
    on_avenue = ((crossings[grid.tails] % 11 == 0) & (crossings[grid.heads] % 11 == 0)).any(axis=1)
    times_s = grid.lengths_m / np.where(on_avenue, 8.0, 5.0)
    network = RoadNetwork(grid.positions, grid.tails, grid.heads, grid.lengths_m, times_s)

    work = _density(crossings, _WORK_CENTRES)
    homes = _density(crossings, _HOME_CENTRES)
    hours = np.arange(24) + 0.5
    morning = gaussian(hours - 8.5, 1.5)
    evening = gaussian(hours - 17.5, 2.0)
    rates = 0.15 + morning + evening + 0.7 * gaussian(hours - 13, 4.0)
    origins, destinations = commute_weights(homes, work, 0.5 + 0.3 * (morning - evening))
    demand = Demand(rates * _REQUESTS_PER_DAY / (rates.sum() * HOUR_S), origins, destinations)
    stations = _place_stations(np.sqrt(work + homes), 200)
    return Scenario(network, stations, demand, n_vehicles=1000, horizon_s=DAY_S, decision_interval_s=30.0)
