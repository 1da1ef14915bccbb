"""Fitting demand, stations and a fleet size to trips that lie on a network."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from mmdp_gym.data.fitting.recorded_hours import RecordedHours
from mmdp_gym.world.demand import HOUR_S, PRIOR_TRIPS, Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.traffic import Traffic, hourly_travel_factors

_TRUSTED_COUNT = 10  # an hour with this many trips counts its own rate and its neighbours' alike
_MOST_KEPT_TRIPS = 2_000_000
_FEW_HOURS = 12
_DETOUR = 1.3  # a route's length over the straight line
_BUSY_SHARE = 0.4  # of the fleet that carries someone in the peak hour; the rest fetches and waits


class Requests(NamedTuple):
    days: NDArray[np.datetime64]
    times_s: NDArray[np.float64]  # since midnight
    origins: NDArray[np.int32]
    destinations: NDArray[np.int32]
    durations_s: NDArray[np.float32]  # NaN where none was recorded

    def where(self, rows: NDArray[np.bool_]) -> "Requests":
        return Requests._make(column[rows] for column in self)


def with_neighbours(by_hour: NDArray[Any]) -> NDArray[np.float64]:
    """Spread (kinds of day, 24, ...) values over the hours beside."""
    return (np.roll(by_hour, 1, axis=1) + 2 * by_hour + np.roll(by_hour, -1, axis=1)) / 4


def _hourly_counts(recorded: RecordedHours, notes: list[str]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """(kinds of day, 24) the trips recorded in each hour, and those of one such hour."""
    kept = ~recorded.stray
    shares = recorded.shares
    kinds = [kept & ~recorded.weekend, kept & recorded.weekend]
    if lacking := [
        name for name, days in zip(("weekday", "weekend"), kinds, strict=True) if not _has_a_day(recorded, days, shares)
    ]:
        notes.append(f"No {' or '.join(lacking)} was recorded in full, so all days of the week get the same demand.")
        kinds = [kept]
    pooled = np.nan_to_num(recorded.per_hour(kept))
    if (hours := recorded.hours.any(axis=0).sum()) < _FEW_HOURS and kept.sum() <= 2:
        notes.append(f"The trips cover only {hours} hour(s) of the day. The other hours get no requests.")
    per_hour = np.array([recorded.per_hour(days) for days in kinds])
    # An hour that only the other kind of day covers follows that one, unless whole days show it to be empty.
    borrowed = [pooled * (not (recorded.hours[days].sum(axis=1) > 0).sum() > 2) for days in kinds]
    return np.array([recorded.counts[days].sum(axis=0) for days in kinds]), np.where(
        np.isnan(per_hour), borrowed, per_hour
    )


def _has_a_day(recorded: RecordedHours, days: NDArray[np.bool_], shares: NDArray[np.float64]) -> bool:
    return bool(days.sum() > 2 or (shares[days].sum() >= 0.5 and recorded.counts[days].any()))


def fit_demand(requests: Requests, recorded: RecordedHours, n_nodes: int, notes: list[str]) -> Demand:
    """Hourly demand over the covered hours, with weekends apart if both kinds of day were recorded."""
    counts, per_hour = _hourly_counts(recorded, notes)
    periods = 24 * (~np.is_busday(requests.days) & (len(counts) == 2)) + (requests.times_s // HOUR_S).astype(int)
    trust = counts / (counts + _TRUSTED_COUNT)
    smooth = trust * per_hour + (1 - trust) * with_neighbours(per_hour)
    smooth *= (per_hour.sum(axis=1) / np.maximum(smooth.sum(axis=1), 1e-300))[:, None]

    def weights(nodes: NDArray[np.int32]) -> NDArray[np.float64]:
        seen = np.bincount(periods * n_nodes + nodes, minlength=counts.size * n_nodes).reshape(-1, 24, n_nodes)
        nearby = with_neighbours(seen.astype(float)) + PRIOR_TRIPS * seen.sum(axis=(0, 1)) / len(nodes)
        return (seen + PRIOR_TRIPS * nearby / nearby.sum(axis=2, keepdims=True)).reshape(-1, n_nodes)

    trips = np.column_stack([periods, requests.origins, requests.destinations])
    if len(trips) > _MOST_KEPT_TRIPS:
        trips = trips[np.lexsort(trips.T[[2, 0, 1]])][:: len(trips) // _MOST_KEPT_TRIPS + 1]
    return Demand(smooth.ravel() / HOUR_S, weights(requests.origins), weights(requests.destinations), trips)


def fleet_size(network: RoadNetwork, demand: Demand, requests: Requests, traffic: Traffic | None) -> int:
    """By Little's law, from the peak hour's rate and the mean ride."""
    straight_m = np.hypot(*(network.positions[requests.origins] - network.positions[requests.destinations]).T)
    ride_s = _DETOUR * straight_m.mean() * network.times_s.sum() / max(network.lengths_m.sum(), 1)
    peak = (demand.request_rates[demand.week] * hourly_travel_factors(traffic)).max()
    return max(3, int(np.ceil(peak * ride_s / _BUSY_SHARE)))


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
