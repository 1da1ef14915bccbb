"""Seeded towns, for training agents that must work anywhere."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

from mmdp_gym.errors import check_count
from mmdp_gym.splitmix import hashed_units
from mmdp_gym.world.demand import Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.scenario import Scenario

_TIDES = 6  # in a day


class Dice:
    """The project's own stream of random numbers, since numpy's may change between its releases."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._used = 0

    def many(self, *shape: int) -> NDArray[np.float64]:
        first = self._used
        self._used = self._used + int(np.prod(shape))
        return hashed_units(self._used - first, self._seed, first).reshape(shape)

    def between(self, low: float, high: float) -> float:
        return low + (high - low) * float(self.many(1)[0])

    def scale(self, low: float, high: float) -> float:
        return low * (high / low) ** self.between(0, 1)


def _streets(dice: Dice, n_nodes: int) -> RoadNetwork:
    """Anything from a regular grid to crooked lanes, in a square or a strip, with some streets faster than others."""
    rows = max(3, round(np.sqrt(n_nodes / dice.scale(1, 5))))
    places = np.indices((n_nodes // rows, rows)).reshape(2, -1).T.astype(float)
    places = (places + dice.scale(0.02, 0.9) * dice.many(*places.shape)) * dice.scale(35, 200)
    corners = Delaunay(places).simplices
    pairs = np.unique(np.sort(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]]), axis=1), axis=0)
    lengths_m = np.hypot(*(places[pairs[:, 0]] - places[pairs[:, 1]]).T)
    ranks = lengths_m * (1 + 0.3 * dice.many(len(pairs)))
    tree = minimum_spanning_tree(csr_array((ranks, tuple(pairs.T)), shape=(len(places),) * 2))
    kept = np.isin(ranks, tree.data) | (ranks <= np.quantile(ranks, dice.between(0.4, 0.68)))
    one, other = pairs[kept].T
    lengths_m = np.tile(lengths_m[kept], 2)
    speeds_m_s = dice.scale(3, 9) * dice.scale(1, 2.2) ** (dice.many(len(lengths_m)) - 0.5)
    return RoadNetwork(places, np.r_[one, other], np.r_[other, one], lengths_m, lengths_m / speeds_m_s)


def _hot_spots(dice: Dice, places: NDArray[np.float64]) -> NDArray[np.float64]:
    side = np.sqrt(np.ptp(places, axis=0).prod())
    weights = np.full(len(places), dice.scale(0.01, 0.4))
    for _ in range(int(dice.between(1, 5))):
        distances = np.hypot(*(places - places[int(dice.between(0, len(places)))]).T)
        weights += dice.scale(0.3, 1) * np.exp(-0.5 * (distances / side / dice.scale(0.08, 0.35)) ** 2)
    return weights / weights.sum()


def usual_day(dice: Dice, places: NDArray[np.float64], steady_share: float = 0.0) -> tuple[NDArray[np.float64], ...]:
    """Relative rates, origins and destinations."""
    homes, work = (_hot_spots(dice, places) for _ in range(2))
    doors = dice.many(len(places)) ** dice.scale(0.1, 8) + 1e-3  # where few nodes have requests, as with docks
    if dice.between(0, 1) < steady_share:
        return np.ones(1), homes * doors, work * doors
    hours = np.arange(24) + 0.5
    morning, noon, evening = (
        dice.scale(0.3, 1) * np.exp(-0.5 * ((hours - dice.between(*span)) / dice.scale(*width)) ** 2)
        for span, width in (((6, 10), (0.8, 2)), ((11, 15), (2, 5)), ((15, 21), (1, 3)))
    )
    to_work = (0.5 + dice.between(0, 0.5) * (morning - evening))[:, None]
    rates = dice.scale(0.01, 0.3) + morning + noon + evening
    return (
        rates / rates.max(),
        (to_work * homes + (1 - to_work) * work) * doors,
        (to_work * work + (1 - to_work) * homes) * doors,
    )


def tidal_day(dice: Dice, places: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    """As `usual_day`, but every few hours another district asks for most of the rides."""
    rates = usual_day(dice, places)[0]
    side = np.sqrt(np.ptp(places, axis=0).prod())
    centres = places[(dice.many(_TIDES) * len(places)).astype(int)]
    districts = np.exp(-0.5 * (np.linalg.norm(places - centres[:, None], axis=2) / (0.13 * side)) ** 2)
    anywhere = np.full(len(places), 1 / len(places))
    origins = 0.8 * districts / districts.sum(axis=1, keepdims=True) + 0.2 * anywhere
    return rates, origins.repeat(24 // _TIDES, axis=0), np.tile((origins.mean(axis=0) + anywhere) / 2, (24, 1))


def random_city(seed: int) -> Scenario:
    """A town that differs from seed to seed in its streets, stations, hot spots, daily pattern, load and fleet.

    It has 4 to 150 vehicles, 8 to 100 stations and 100 to 600 nodes. An episode is a day, or about 1,000 requests
    where all hours are alike.

    >>> random_city(3) == random_city(3) != random_city(4)
    True
    """
    dice = Dice(check_count("seed", seed, 0, 2**63))
    n_vehicles = round(4 * (150 / 4) ** (dice.between(0, 1) ** 1.7))
    n_stations = int(np.clip(n_vehicles**0.75 * dice.scale(1.2, 5), 8, 100))
    town, job_s = draw_town(dice, n_vehicles, n_stations, (0.15, 0.62), partial(usual_day, steady_share=0.25))
    return town.replace(name=f"town {seed}", decision_interval_s=float(round(job_s / 15)) * (n_vehicles > 30))


def draw_town(
    dice: Dice, n_vehicles: int, n_stations: int, loads: tuple[float, float], day: Callable[..., Any]
) -> tuple[Scenario, float]:
    """The town, and the seconds for which a request keeps a vehicle busy.

    ``loads`` is the range of the busy share of the fleet at the peak. ``day`` draws the demand's shape.
    """
    network = _streets(dice, int(np.clip(n_stations * dice.scale(5, 16), 110, 600)))
    rates, origins, destinations = day(dice, network.positions)
    usual = Demand(rates, origins, destinations)
    p_origin = usual.overall(usual.p_origin)
    times_s = dijkstra(network.graph())
    # Stations are drawn one by one: where requests start, and apart from those before, each to some degree.
    pull = p_origin ** dice.between(0, 1.5)
    apart = dice.between(0.5, 5)
    stations = list[int]()
    for share in dice.many(n_stations):
        weights = (pull * (times_s[stations].min(axis=0) ** apart if stations else 1)).cumsum()
        stations.append(int(np.searchsorted(weights, share * weights[-1], side="right")))
    job_s = p_origin @ times_s @ usual.overall(usual.p_destination) * (1 + 1 / np.sqrt(n_vehicles))
    peak_rate = dice.between(*loads) * n_vehicles / job_s
    demand = Demand(rates * peak_rate, origins, destinations)
    horizon_s = 86_400.0 if len(rates) > 1 else float(round(1000 / peak_rate))
    return Scenario(network, np.array(stations, np.int32), demand, n_vehicles, horizon_s), float(job_s)
