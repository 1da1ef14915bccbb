"""Compute the dynamic t_sj: the time that the vehicles which will be sent to station j can be expected to need.

`expected_station_times` gives the definition. For a subset size n, a subset's weight is the product of
``w_i = exp(-t_i / (theta_s n))``, so the normaliser is the elementary symmetric polynomial e_n(w). Its recurrence adds
one vehicle at a time. It runs on the ratios ``e_k / e_(k-1)`` and on the expected sums of times, which neither overflow
nor underflow. `power_sums` is a faster way for a large fleet.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym.errors import check_count, check_floats, check_number
from mmdp_gym.jit import compiled, inlined
from mmdp_policies.formulations.power_sums import by_power_sums

_LANES = 16  # stations are padded to a multiple of this, for the processor's vector units
_MAX_EXPONENT = 300.0  # so that a product of two weights cannot overflow
_MAX_VEHICLES_FOR_ALL_SIZES = 32  # up to here every subset size counts; beyond, those rarer than _RARE do not
_RARE = 1e-5  # of the commonest size's probability
_MIN_VEHICLES_FOR_POWER_SUMS = 200


class _Work(NamedTuple):
    """The recurrence works in these arrays. Their last axis has one lane for each station, and some for padding.

    Attributes
    ----------
    times_s
        (N, lanes) the travel times.
    ordered_s
        (N, lanes) the same times, sorted if they are so long that a weight could be clamped.
    ratios, sums_s
        (N + 1, lanes) ``e_k / e_(k-1)``, and the expected sum of the times in a subset of size k.
    weight
        (lanes,) w of the vehicle that is being added.
    kept
        (lanes,) e_(k-1) before that vehicle is added, over e_(k-1) after.
    before_s
        (lanes,) the expected sum of k - 1 times, before that vehicle is added.
    """

    times_s: NDArray[np.float64]
    ordered_s: NDArray[np.float64]
    ratios: NDArray[np.float64]
    sums_s: NDArray[np.float64]
    weight: NDArray[np.float64]
    kept: NDArray[np.float64]
    before_s: NDArray[np.float64]


@inlined
def _add_vehicle(work: _Work, i: int, n: int, rate: float) -> None:
    """Extend the ratios and sums of all sizes up to n by vehicle ``i``, whose weight is ``exp(-rate t)``."""
    times_s = work.times_s[i]
    weight = work.weight
    kept = work.kept
    before_s = work.before_s
    reference_s = work.ordered_s[n - 1]
    for j in range(len(weight)):
        weight[j] = np.exp(min(max((reference_s[j] - times_s[j]) * rate, -_MAX_EXPONENT), _MAX_EXPONENT))
        kept[j] = 1.0
        before_s[j] = 0.0
    for k in range(1, min(i + 1, n) + 1):
        ratios = work.ratios[k]
        sums_s = work.sums_s[k]
        for j in range(len(weight)):
            ratio = ratios[j]
            sum_s = sums_s[j]
            inverse = 1.0 / (ratio + weight[j])
            ratios[j] = kept[j] * (ratio + weight[j])
            sums_s[j] = sum_s + weight[j] * inverse * (before_s[j] + times_s[j] - sum_s)
            kept[j] = ratio * inverse
            before_s[j] = sum_s


@compiled
def _size_probabilities(n_free: int, n_stations: int, rare: float) -> NDArray[np.float64]:
    """Return P(n | n ≥ 1) for n ~ Binomial(n_free, 1 / n_stations). With no free vehicle, n is 1.

    Sizes that are less than ``rare`` times as likely as the mode get 0. A wide distribution keeps only every few sizes,
    which gives nearly the same mean of a smooth function.
    """
    probabilities = np.zeros(max(n_free, 1) + 1)
    if n_free <= 1 or n_stations == 1:
        probabilities[-1] = 1.0
        return probabilities
    mean = n_free / n_stations
    mode = max(1, n_free // n_stations)
    probabilities[mode] = 1.0
    for n in range(mode, n_free):
        probabilities[n + 1] = probabilities[n] * (n_free - n) / ((n + 1) * (n_stations - 1))
    for n in range(mode, 1, -1):
        probabilities[n - 1] = probabilities[n] * n * (n_stations - 1) / (n_free - n + 1)
    stride = max(1, int(math.sqrt(mean * (1 - 1 / n_stations)) / 1.5))
    total = 0.0
    for n in range(len(probabilities)):
        if probabilities[n] < rare or (n - mode) % stride != 0:
            probabilities[n] = 0.0
        total += probabilities[n]
    return probabilities / total


@inlined
def _sort_lane(ordered_s: NDArray[np.float64], j: int) -> None:
    """Sort one lane in place, by insertion."""
    for i in range(1, len(ordered_s)):
        time_s = ordered_s[i, j]
        at = i
        while at > 0 and ordered_s[at - 1, j] > time_s:
            ordered_s[at, j] = ordered_s[at - 1, j]
            at -= 1
        ordered_s[at, j] = time_s


@inlined
def _load(work: _Work, times_s: NDArray[np.float64], n_stations: int, theta_s: float) -> None:
    """Copy one decision's times into ``work``, and sort them if a weight could be clamped.

    Weights are relative to the n-th smallest time, so a vehicle with a clamped weight is surely in or out of a subset.
    """
    longest_s = 0.0
    for i in range(len(times_s)):
        for j in range(n_stations):
            work.times_s[i, j] = work.ordered_s[i, j] = times_s[i, j]
            longest_s = max(longest_s, times_s[i, j])
    if longest_s > _MAX_EXPONENT * theta_s:
        for j in range(n_stations):
            _sort_lane(work.ordered_s, j)


@compiled
def _by_recurrence(
    times_s: NDArray[np.float64], n_stations: int, n_customers: NDArray[np.int64], theta_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return what `dynamic_times` does, always by the recurrence."""
    n_rows, n_vehicles = times_s.shape[:2]
    lanes = -(-n_stations // _LANES) * _LANES
    tables = np.zeros((4, n_vehicles + 1, lanes))
    rows = np.zeros((3, lanes))
    work = _Work(tables[0, :-1], tables[1, :-1], tables[2], tables[3], rows[0], rows[1], rows[2])
    rare = _RARE if n_vehicles > _MAX_VEHICLES_FOR_ALL_SIZES else 0.0
    expected_s = np.zeros((n_rows, n_stations))
    for b in range(n_rows):
        _load(work, times_s[b], n_stations, theta_s[b])
        probabilities = _size_probabilities(n_vehicles - n_customers[b], n_stations, rare)
        for n in range(1, len(probabilities)):
            if probabilities[n] == 0:
                continue
            work.ratios[: n + 1] = work.sums_s[: n + 1] = 0.0
            for i in range(n_vehicles):
                _add_vehicle(work, i, n, 1 / (theta_s[b] * n))
            for j in range(n_stations):
                expected_s[b, j] += probabilities[n] * work.sums_s[n, j] / n
    return expected_s


def dynamic_times(
    times_s: NDArray[np.float64], n_stations: int, n_customers: NDArray[np.int64], theta_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return (batch, n_s) `expected_station_times`, from (batch, N, targets) times with the stations first.

    ``n_customers`` and ``theta_s`` are (batch,).
    """
    if times_s.shape[1] < _MIN_VEHICLES_FOR_POWER_SUMS:
        return _by_recurrence(times_s, n_stations, n_customers, theta_s)
    expected_s = np.empty((len(times_s), n_stations))
    for b, row in enumerate(times_s):
        probabilities = _size_probabilities(len(row) - n_customers[b], n_stations, _RARE)
        row_s = by_power_sums(row, probabilities, theta_s[b], n_stations)
        expected_s[b] = _by_recurrence(row[None], n_stations, n_customers[b:], theta_s[b:]) if row_s is None else row_s
    return expected_s


def expected_station_times(station_times: ArrayLike, n_customers: int, theta_s: float) -> NDArray[np.float64]:
    """Compute the dynamic t_sj of Goto and Ohzeki for each station.

    t_sj is the expected mean travel time of a random subset of the N vehicles. The subset's size is
    ``n ~ Binomial(N - n_customers, 1 / n_s)`` given n ≥ 1, and its weight is ``exp(-Σt / (theta_s n))``.

    Parameters
    ----------
    station_times : array_like
        (N, n_s) travel times in seconds, at least 0.
    n_customers : int
        The number of waiting customers, from 0 to N. At N no vehicle is free, and n is taken as 1.
    theta_s : float
        The mean dispatch time to a station in seconds, above 0.

    Returns
    -------
    numpy.ndarray
        (n_s,) t_sj in seconds.

    Raises
    ------
    InputError
        If an argument has the wrong shape or is out of range.

    Examples
    --------
    >>> expected_station_times([[10.0], [30.0]], n_customers=0, theta_s=100.0)
    array([20.])
    """
    times_s = check_floats("station_times", station_times, 2)
    check_count("The number of times in station_times", times_s.size)
    customers = np.array([check_count("n_customers", n_customers, 0, len(times_s))])
    theta = np.array([check_number("theta_s", theta_s, above=True)])
    return dynamic_times(times_s[None], times_s.shape[1], customers, theta)[0]
