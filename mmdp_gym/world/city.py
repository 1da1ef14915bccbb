"""A generated city, for work at scale."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.world.demand import Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.scenario import Scenario

_BLOCKS = 99
_BLOCK_M = 100.0
_REQUESTS_PER_DAY = 50_000
# Centres of work and of housing: east and north as shares of the city's side, and the spread.
_WORK = [(0.5, 0.5, 0.1), (0.75, 0.3, 0.06)]
_HOMES = [(0.2, 0.25, 0.12), (0.25, 0.75, 0.12), (0.75, 0.75, 0.14)]


def _bump(distance: NDArray[np.float64], spread: float) -> NDArray[np.float64]:
    return np.exp(-0.5 * (distance / spread) ** 2)


def _density(places: NDArray[np.float64], centres: list[tuple[float, float, float]]) -> NDArray[np.float64]:
    weights = 0.03 + np.sum([_bump(np.hypot(*(places - (x, y)).T), spread) for x, y, spread in centres], axis=0)
    return weights / weights.sum()


def generate_city() -> Scenario:
    """A 10 km grid with faster avenues, and commuters who ride to work and back."""
    grid = RoadNetwork.grid(_BLOCKS, _BLOCKS, _BLOCK_M, speed_m_s=5.0)
    crossings = np.rint(grid.positions / _BLOCK_M)
    on_avenue = ((crossings[grid.tails] % 11 == 0) & (crossings[grid.heads] % 11 == 0)).any(axis=1)
    times_s = grid.lengths_m / np.where(on_avenue, 8.0, 5.0)
    network = RoadNetwork(grid.positions, grid.tails, grid.heads, grid.lengths_m, times_s)

    places = crossings / _BLOCKS
    work = _density(places, _WORK)
    homes = _density(places, _HOMES)
    hours = np.arange(24) + 0.5
    morning = _bump(hours - 8.5, 1.5)
    evening = _bump(hours - 17.5, 2.0)
    rates = 0.15 + morning + evening + 0.7 * _bump(hours - 13, 4.0)
    to_work = (0.5 + 0.3 * (morning - evening))[:, None]
    demand = Demand(
        rates * _REQUESTS_PER_DAY / (rates.sum() * 3600),
        to_work * homes + (1 - to_work) * work,
        to_work * work + (1 - to_work) * homes,
    )
    # Stations follow demand. A low-discrepancy lattice spreads them without a random generator, whose
    # stream numpy may change.
    steps = np.arange(200)
    density = np.sqrt(work + homes).reshape(_BLOCKS + 1, _BLOCKS + 1)
    rows = np.searchsorted(np.cumsum(density.sum(axis=1)) / density.sum(), (steps + 0.5) / len(steps))
    shares = np.cumsum(density[rows], axis=1) / density[rows].sum(axis=1, keepdims=True)
    columns = (shares < ((steps + 0.5) * (5**0.5 - 1) / 2 % 1)[:, None]).sum(axis=1)
    stations = (rows * (_BLOCKS + 1) + columns).astype(np.int32)
    return Scenario(network, stations, demand, n_vehicles=1000, horizon_s=86_400.0, decision_interval_s=30.0)
