"""This module generates random towns from a seed, for training agents that must work in any place.

The ranges of the random draws are set by hand to give varied towns. The benchmark suite's towns depend on every one of
these numbers and on the order of the draws, so neither may change.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import Delaunay

from mmdp_gym.errors import check_count
from mmdp_gym.splitmix import hashed_units
from mmdp_gym.world.demand import DAY_S, Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.scenario import Scenario

Floats = NDArray[np.float64]
_SHIFTS_PER_DAY = 6


class RandomStream:
    """A stream of random numbers that depends on its seed alone. NumPy's streams may change between its releases."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._n_drawn = 0

    def random(self, *shape: int) -> Floats:
        """Draw an array of numbers that are uniform in [0, 1)."""
        numbers = hashed_units(int(np.prod(shape)), self._seed, self._n_drawn)
        self._n_drawn += len(numbers)
        return numbers.reshape(shape)

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * float(self.random(1)[0])

    def log_uniform(self, low: float, high: float) -> float:
        return low * (high / low) ** self.uniform(0, 1)


class StratifiedStream(RandomStream):
    """This is the stream of town ``number`` among ``count`` towns, whose single draws form a Latin hypercube.

    The range of the k-th call of `uniform` is cut into ``count`` equal parts, and each of the towns gets another part.
    So any such set of towns covers every range evenly. The set uses the seeds from ``seed`` to ``seed + count``.
    """

    def __init__(self, seed: int, number: int, count: int) -> None:
        super().__init__(seed + number)
        self._orders = RandomStream(seed + count)
        self._number = number
        self._count = count

    def uniform(self, low: float, high: float) -> float:
        part = int(self._orders.random(self._count).argsort()[self._number])
        return low + (high - low) * (part + super().uniform(0, 1)) / self._count


def gaussian(distance: Floats, spread: float) -> Floats:
    """Return a bell curve that is 1 at a distance of 0, and whose standard deviation is ``spread``."""
    return np.exp(-0.5 * (distance / spread) ** 2)


def commute_weights(homes: Floats, work: Floats, to_work: Floats) -> tuple[Floats, Floats]:
    """Return the (hours, nodes) weights of origins and of destinations for rides between home and work.

    ``homes`` and ``work`` weigh the nodes. ``to_work`` is the share of each hour's rides that go from home to work.
    """
    share = to_work[:, None]
    return share * homes + (1 - share) * work, share * work + (1 - share) * homes


def draw_streets(rng: RandomStream, n_nodes: int, most_aspect: float = 5) -> RoadNetwork:
    """Draw a network of about ``n_nodes`` nodes, from a regular grid to crooked lanes and from a square to a strip.

    The nodes are a lattice with random offsets, and the candidate streets are its Delaunay triangulation. A spanning
    tree keeps the town connected, and the shorter candidates are added to it. Every edge gets a speed of its own.
    The town is up to ``most_aspect`` times as long as it is wide.
    """
    rows = max(3, round(np.sqrt(n_nodes / rng.log_uniform(1, most_aspect))))
    lattice = np.indices((n_nodes // rows, rows)).reshape(2, -1).T.astype(float)
    positions = (lattice + rng.log_uniform(0.02, 0.9) * rng.random(*lattice.shape)) * rng.log_uniform(35, 200)
    corners = Delaunay(positions).simplices
    pairs = np.unique(np.sort(np.vstack([corners[:, :2], corners[:, 1:], corners[:, ::2]]), axis=1), axis=0)
    lengths_m = np.hypot(*(positions[pairs[:, 0]] - positions[pairs[:, 1]]).T)
    costs = lengths_m * (1 + 0.3 * rng.random(len(pairs)))
    tree = minimum_spanning_tree(csr_array((costs, tuple(pairs.T)), shape=(len(positions),) * 2))
    kept = np.isin(costs, tree.data) | (costs <= np.quantile(costs, rng.uniform(0.4, 0.68)))
    starts, ends = pairs[kept].T
    lengths_m = np.tile(lengths_m[kept], 2)
    speeds_m_s = rng.log_uniform(3, 9) * rng.log_uniform(1, 2.2) ** (rng.random(len(lengths_m)) - 0.5)
    return RoadNetwork(positions, np.r_[starts, ends], np.r_[ends, starts], lengths_m, lengths_m / speeds_m_s)


def _draw_hot_spots(rng: RandomStream, positions: Floats) -> Floats:
    """Draw a probability for each node, from an even background and one to four bell-shaped peaks."""
    side_m = np.sqrt(np.ptp(positions, axis=0).prod())
    weights = np.full(len(positions), rng.log_uniform(0.01, 0.4))
    for _ in range(int(rng.uniform(1, 5))):
        distances_m = np.hypot(*(positions - positions[int(rng.uniform(0, len(positions)))]).T)
        weights += rng.log_uniform(0.3, 1) * gaussian(distances_m / side_m, rng.log_uniform(0.08, 0.35))
    return weights / weights.sum()


def commuter_demand(rng: RandomStream, positions: Floats, steady_share: float = 0.0) -> Demand:
    """Draw demand between homes and work, with peaks in the morning, at noon and in the evening. Its top rate is 1.

    With the probability ``steady_share``, the demand is the same at all hours instead.
    """
    homes, work = (_draw_hot_spots(rng, positions) for _ in range(2))
    popularity = rng.random(len(positions)) ** rng.log_uniform(0.1, 8) + 1e-3  # a high power favours a few nodes
    if rng.uniform(0, 1) < steady_share:
        return Demand(np.ones(1), homes * popularity, work * popularity)
    hours = np.arange(24) + 0.5
    morning, noon, evening = (
        rng.log_uniform(0.3, 1) * gaussian(hours - rng.uniform(*peak_hours), rng.log_uniform(*spreads_h))
        for peak_hours, spreads_h in (((6, 10), (0.8, 2)), ((11, 15), (2, 5)), ((15, 21), (1, 3)))
    )
    origins, destinations = commute_weights(homes, work, 0.5 + rng.uniform(0, 0.5) * (morning - evening))
    rates = rng.log_uniform(0.01, 0.3) + morning + noon + evening
    return Demand(rates / rates.max(), origins * popularity, destinations * popularity)


def shifting_demand(rng: RandomStream, positions: Floats) -> Demand:
    """Draw demand with the rates of `commuter_demand`, of which 80% starts in a district that moves every few hours."""
    rates = commuter_demand(rng, positions).request_rates
    side_m = np.sqrt(np.ptp(positions, axis=0).prod())
    centres = positions[(rng.random(_SHIFTS_PER_DAY) * len(positions)).astype(int)]
    districts = gaussian(np.linalg.norm(positions - centres[:, None], axis=2), 0.13 * side_m)
    anywhere = np.full(len(positions), 1 / len(positions))
    origins = 0.8 * districts / districts.sum(axis=1, keepdims=True) + 0.2 * anywhere
    destinations = (origins.mean(axis=0) + anywhere) / 2
    return Demand(rates, origins.repeat(24 // _SHIFTS_PER_DAY, axis=0), np.tile(destinations, (24, 1)))


def draw_stations(rng: RandomStream, n_stations: int, p_origin: Floats, times_s: Floats) -> NDArray[np.int32]:
    """Draw the stations' nodes one by one, preferring nodes with much demand that are far from the stations so far."""
    demand_weights = p_origin ** rng.uniform(0, 1.5)
    spacing_power = rng.uniform(0.5, 5)
    stations: list[int] = []
    for quantile in rng.random(n_stations):
        spacing_weights = times_s[stations].min(axis=0) ** spacing_power if stations else 1
        cumulative = (demand_weights * spacing_weights).cumsum()
        stations.append(int(np.searchsorted(cumulative, quantile * cumulative[-1], side="right")))
    return np.array(stations, np.int32)


def draw_town(
    rng: RandomStream, n_vehicles: int, n_stations: int, peak_loads: tuple[float, float], pattern: Callable[..., Demand]
) -> tuple[Scenario, float]:
    """Draw a town, and return it with an estimate of the mean seconds for which a request keeps a vehicle busy.

    ``pattern(rng, positions)`` draws demand whose top rate is 1. That demand is scaled so that the share of the fleet
    that is busy in the peak hour lies in the range ``peak_loads``.
    """
    network = draw_streets(rng, int(np.clip(n_stations * rng.log_uniform(5, 16), 110, 600)))
    unscaled = pattern(rng, network.positions)
    p_origin = unscaled.overall(unscaled.p_origin)
    times_s = dijkstra(network.graph())
    stations = draw_stations(rng, n_stations, p_origin, times_s)
    ride_s = p_origin @ times_s @ unscaled.overall(unscaled.p_destination)
    job_s = ride_s * (1 + 1 / np.sqrt(n_vehicles))  # the drive to the pickup is shorter in a larger fleet
    peak_rate = rng.uniform(*peak_loads) * n_vehicles / job_s
    demand = Demand(unscaled.request_rates * peak_rate, unscaled.origins, unscaled.destinations)
    horizon_s = DAY_S if len(demand.request_rates) > 1 else round(1000 / peak_rate)
    return Scenario(network, stations, demand, n_vehicles, horizon_s), float(job_s)


def random_city(seed: int) -> Scenario:
    """Generate a town whose streets, stations, hot spots, daily pattern, load and fleet all depend on a seed.

    The town has 4 to 150 vehicles, 8 to 100 stations and 100 to 600 nodes. An episode lasts a day. In about a quarter
    of the towns all hours are alike, and an episode lasts for about 1,000 requests instead. Towns with more than 30
    vehicles have a ``decision_interval_s``.

    Parameters
    ----------
    seed : int
        The number of the town, from 0 to 2**63.

    Returns
    -------
    Scenario
        The town, which is the same whenever the seed is.

    Raises
    ------
    InputError
        If the seed is not a whole number in its range.

    Examples
    --------
    >>> random_city(3) == random_city(3) != random_city(4)
    True
    """
    rng = RandomStream(check_count("seed", seed, 0, 2**63))
    n_vehicles = round(4 * (150 / 4) ** (rng.uniform(0, 1) ** 1.7))
    n_stations = int(np.clip(n_vehicles**0.75 * rng.log_uniform(1.2, 5), 8, 100))
    town, job_s = draw_town(rng, n_vehicles, n_stations, (0.15, 0.62), partial(commuter_demand, steady_share=0.25))
    return town.replace(name=f"town {seed}", decision_interval_s=round(job_s / 15) if n_vehicles > 30 else 0)
