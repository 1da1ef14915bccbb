"""Fitting demand, stations and a fleet size to trips that lie on a network."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from mmdp_gym.world.demand import HOUR_S, Demand
from mmdp_gym.world.network import RoadNetwork

_PRIOR_TRIPS = 10  # an hour with this many trips counts its own rate and its neighbours' alike
_PRIOR_PLACES = 100  # the same for where trips start and end
_DETOUR = 1.3  # a route's length over the straight line
_BUSY_SHARE = 0.4  # of the fleet that carries someone in the peak hour; the rest fetches and waits


class Requests(NamedTuple):
    days: NDArray[np.datetime64]
    times_s: NDArray[np.float64]  # since midnight
    origins: NDArray[np.int32]
    destinations: NDArray[np.int32]

    def where(self, rows: NDArray[np.bool_]) -> "Requests":
        return Requests._make(column[rows] for column in self)


def _with_neighbours(by_hour: NDArray[np.float64]) -> NDArray[np.float64]:
    """Spread (kinds of day, 24, ...) values over the hours beside."""
    return (np.roll(by_hour, 1, axis=1) + 2 * by_hour + np.roll(by_hour, -1, axis=1)) / 4


def fit_demand(requests: Requests, n_nodes: int) -> Demand:
    """Hourly demand, with weekends apart if there are both kinds of day. Days without any trip do not count."""
    weekend = ~np.is_busday(requests.days)
    kinds = (weekend & ~weekend.all()).astype(int)
    n_days = np.array([len(np.unique(requests.days[kinds == kind])) for kind in range(kinds.max() + 1)])
    periods = 24 * kinds + (requests.times_s // HOUR_S).astype(int)
    counts = np.bincount(periods, minlength=24 * len(n_days)).reshape(-1, 24).astype(float)
    trust = counts / (counts + _PRIOR_TRIPS)
    smooth = trust * counts + (1 - trust) * _with_neighbours(counts)
    smooth *= (counts.sum(axis=1) / smooth.sum(axis=1))[:, None]

    def weights(nodes: NDArray[np.int32]) -> NDArray[np.float64]:
        seen = np.bincount(periods * n_nodes + nodes, minlength=counts.size * n_nodes).reshape(-1, 24, n_nodes)
        nearby = _with_neighbours(seen.astype(float)) + _PRIOR_PLACES * seen.sum(axis=(0, 1)) / len(nodes)
        return (seen + _PRIOR_PLACES * nearby / nearby.sum(axis=2, keepdims=True)).reshape(-1, n_nodes)

    rates = smooth / (HOUR_S * n_days[:, None])
    return Demand(rates.ravel(), weights(requests.origins), weights(requests.destinations))


def fleet_size(network: RoadNetwork, demand: Demand, requests: Requests) -> int:
    """By Little's law, from the peak hour's rate and the mean ride."""
    straight_m = np.hypot(*(network.positions[requests.origins] - network.positions[requests.destinations]).T)
    ride_s = _DETOUR * straight_m.mean() * network.times_s.sum() / max(network.lengths_m.sum(), 1)
    return max(3, int(np.ceil(demand.request_rates.max() * ride_s / _BUSY_SHARE)))


def place_stations(network: RoadNetwork, origins: NDArray[np.int32], count: int) -> NDArray[np.int32]:
    """At most ``count`` nodes: the centres of a k-means clustering of where trips start."""
    used = np.unique(origins)
    if len(used) <= count:
        return used
    sample = np.sort(origins)[:: max(1, len(origins) // 20_000)]
    with warnings.catch_warnings(action="ignore"):  # an empty cluster only means one station fewer
        centres, _ = kmeans2(network.positions[sample], min(count, len(np.unique(sample))), minit="++", seed=0)
    return used[np.unique(KDTree(network.positions[used]).query(centres)[1])]


def busiest(network: RoadNetwork, nodes: NDArray[np.int32], origins: NDArray[np.int32], count: int) -> NDArray[np.intp]:
    """The places in ``nodes`` of the ``count`` that are nearest to most trips' starts."""
    nearest = KDTree(network.positions[nodes]).query(network.positions)[1]
    return np.sort(np.argsort(-np.bincount(nearest[origins], minlength=len(nodes)), kind="stable")[:count])
