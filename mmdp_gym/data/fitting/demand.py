"""Fit the demand, the stations and the size of the fleet to trips that lie on a network.

Demand has a *period* for each hour of each *kind of day*. There are two kinds, weekdays and weekends, if both were
recorded, and otherwise one.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2
from scipy.spatial import KDTree

from mmdp_gym.data.fitting.recorded_hours import RecordedHours
from mmdp_gym.world.demand import HOUR_S, PRIOR_TRIPS, Demand
from mmdp_gym.world.network import RoadNetwork
from mmdp_gym.world.traffic import Traffic, hourly_travel_factors

_TRUSTED_COUNT = 10  # an hour with this many trips gives its own rate half the weight
_MOST_KEPT_TRIPS = 2_000_000
_FEW_HOURS = 12
DETOUR = 1.3  # a route's length over the straight line
_BUSY_SHARE = 0.4  # of the fleet that carries someone in the peak hour; the rest fetches and waits


class Requests(NamedTuple):
    """This record holds trips between nodes of a network, in order of time.

    Attributes
    ----------
    days, times_s
        The date of each request, and its seconds since midnight.
    origins, destinations
        The nodes at which each ride starts and ends.
    durations_s
        How long each ride took, or NaN where that was not recorded.
    """

    days: NDArray[np.datetime64]
    times_s: NDArray[np.float64]
    origins: NDArray[np.int32]
    destinations: NDArray[np.int32]
    durations_s: NDArray[np.float32]

    def where(self, rows: NDArray[np.bool_]) -> "Requests":
        return Requests._make(column[rows] for column in self)

    def periods(self, n_periods: int) -> NDArray[np.int64]:
        """Return each request's period: its hour, plus 24 on a weekend if there are 48 periods."""
        hours = (self.times_s // HOUR_S).astype(int)
        return np.where(np.is_busday(self.days), hours, hours + 24) if n_periods == 48 else hours


def smooth_hours(by_hour: NDArray[np.number]) -> NDArray[np.float64]:
    """Average (kinds of day, 24, ...) values with the hours before and after, with the weights 1/4, 1/2 and 1/4."""
    return (np.roll(by_hour, 1, axis=1) + 2 * by_hour + np.roll(by_hour, -1, axis=1)) / 4


def _has_a_day(recorded: RecordedHours, days: NDArray[np.bool_]) -> bool:
    """Tell whether the marked ``days`` are enough to fit: three dates, or at least half a day's worth of hours."""
    return bool(days.sum() > 2 or (recorded.shares[days].sum() >= 0.5 and recorded.counts[days].any()))


def _hourly_counts(recorded: RecordedHours, notes: list[str]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the total of recorded trips and the mean trips per covered hour, each as (kinds of day, 24).

    If only the other kind of day covers an hour, the hour takes that kind's mean. But where a kind has three days or
    more, an hour that none of them covers is taken to be empty.
    """
    kept = ~recorded.stray
    kinds = {"weekday": kept & ~recorded.weekend, "weekend": kept & recorded.weekend}
    if lacking := [name for name, days in kinds.items() if not _has_a_day(recorded, days)]:
        notes.append(f"No {' or '.join(lacking)} was recorded in full, so all days of the week get the same demand.")
        kinds = {"any day": kept}
    if (hours := recorded.coverage.any(axis=0).sum()) < _FEW_HOURS and kept.sum() <= 2:
        notes.append(f"The trips cover only {hours} hour(s) of the day. The other hours get no requests.")
    pooled = np.nan_to_num(recorded.trips_per_hour(kept))
    counts = np.array([recorded.counts[days].sum(axis=0) for days in kinds.values()])
    per_hour = np.array([recorded.trips_per_hour(days) for days in kinds.values()])
    fallback = [np.zeros(24) if days.sum() > 2 else pooled for days in kinds.values()]
    return counts, np.where(np.isnan(per_hour), fallback, per_hour)


def fit_demand(requests: Requests, recorded: RecordedHours, n_nodes: int, notes: list[str]) -> Demand:
    """Fit a rate of requests, and a weight of each node as origin and as destination, for each period.

    Hours with few trips are smoothed towards the neighbouring hours. An hour with n trips gives its own rate the weight
    n / (n + 10), and `smooth_hours` gets the rest. The rates are then scaled so that each kind of day keeps its total.
    The nodes' counts are smoothed by adding `PRIOR_TRIPS` trips, spread like those of the nearby hours and the whole
    record.
    """
    counts, per_hour = _hourly_counts(recorded, notes)
    periods = requests.periods(counts.size)
    own_weight = counts / (counts + _TRUSTED_COUNT)
    smooth = own_weight * per_hour + (1 - own_weight) * smooth_hours(per_hour)
    smooth *= (per_hour.sum(axis=1) / np.maximum(smooth.sum(axis=1), 1e-300))[:, None]

    def weights(nodes: NDArray[np.int32]) -> NDArray[np.float64]:
        visits = np.bincount(periods * n_nodes + nodes, minlength=counts.size * n_nodes).reshape(-1, 24, n_nodes)
        nearby = smooth_hours(visits.astype(float)) + PRIOR_TRIPS * visits.sum(axis=(0, 1)) / len(nodes)
        return (visits + PRIOR_TRIPS * nearby / nearby.sum(axis=2, keepdims=True)).reshape(-1, n_nodes)

    trips = np.column_stack([periods, requests.origins, requests.destinations])
    if len(trips) > _MOST_KEPT_TRIPS:
        trips = trips[np.lexsort(trips.T[[2, 0, 1]])][:: len(trips) // _MOST_KEPT_TRIPS + 1]
    return Demand(smooth.ravel() / HOUR_S, weights(requests.origins), weights(requests.destinations), trips)


def fleet_for(n_rides: float) -> int:
    """Return the size of a fleet of which `_BUSY_SHARE` is occupied when ``n_rides`` are under way at once."""
    return max(3, int(np.ceil(n_rides / _BUSY_SHARE)))


def fleet_size(
    network: RoadNetwork,
    demand: Demand,
    requests: Requests,
    traffic: Traffic | None,
    round_trips_s: NDArray[np.float64] | None = None,
) -> int:
    """Size the fleet by Little's law, so that `_BUSY_SHARE` of it carries a customer in the peak hour.

    The mean ride's time is estimated from straight-line distances and the network's mean speed. Round trips add the
    mean of ``round_trips_s``, whatever the traffic.
    """
    straight_m = np.hypot(*(network.positions[requests.origins] - network.positions[requests.destinations]).T)
    ride_s = DETOUR * straight_m.mean() * network.times_s.sum() / max(network.lengths_m.sum(), 1)
    rates = demand.request_rates[demand.week]
    n_rides = rates * hourly_travel_factors(traffic) * ride_s
    if round_trips_s is not None and len(round_trips_s):
        n_rides += rates * np.mean(requests.origins == requests.destinations) * round_trips_s.mean()
    return fleet_for(n_rides.max())


def place_stations(network: RoadNetwork, origins: NDArray[np.int32], count: int) -> NDArray[np.int32]:
    """Choose at most ``count`` nodes as stations: the used origins nearest to the centres of a k-means clustering."""
    used = np.unique(origins)
    if len(used) <= count:
        return used
    sample = np.sort(origins)[:: max(1, len(origins) // 20_000)]
    with warnings.catch_warnings(action="ignore"):  # an empty cluster only means one station fewer
        centres, _ = kmeans2(network.positions[sample], min(count, len(np.unique(sample))), minit="++", seed=0)
    return used[np.unique(KDTree(network.positions[used]).query(centres)[1])]


def busiest_stations(
    network: RoadNetwork, nodes: NDArray[np.int32], origins: NDArray[np.int32], count: int
) -> NDArray[np.intp]:
    """Return the sorted indices of the ``count`` stations in ``nodes`` that are the nearest station to most origins."""
    nearest = KDTree(network.positions[nodes]).query(network.positions)[1]
    return np.sort(np.argsort(-np.bincount(nearest[origins], minlength=len(nodes)), kind="stable")[:count])
