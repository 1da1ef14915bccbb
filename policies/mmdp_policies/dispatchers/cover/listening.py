"""Today's demand and speed, learned from the observations so far and weighed against history."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation
from mmdp_gym.jit import compiled_in_place, inlined, outlined
from mmdp_gym.records import Float, dtype_of
from mmdp_policies.dispatchers.new_requests import Window, empty_window, update_window

_PRIOR_REQUESTS = 30.0  # history counts as this many of today's requests
_PRIOR_DRIVE_S = 300.0  # and the usual speed as this long a drive
_LEVEL_FADES = 3.0  # the whole town's demand, and the speed, are remembered this many times as long as a place's demand
_LONGEST_SILENCE = 8.0  # in expected requests. After a longer one, observations were missed
_STEEPNESS = 2.5  # of belief against evidence, so that the many small excesses of a calm day count for nothing
_SAME_SPEED = 0.005
_OWN_SHARE = 0.05  # of a place's requests are expected once it has any, since people set out in groups


class Sums:
    """Each fades with time."""

    elapsed_s: Float
    requests: Float
    expected: Float
    driven_s: Float
    planned_s: Float
    travel_factor: Float  # at the last decision


class Today(NamedTuple):
    """A row for each episode."""

    window: Window
    sums: NDArray[Any]
    counts: NDArray[np.float32]  # (rows, points) of requests
    expected: NDArray[np.float32]  # and what history expected
    nodes: NDArray[np.int32]  # (rows, N) at the last decision
    ends: NDArray[np.int32]  # of the ride that a vehicle had set out on, or -1
    free_in_s: NDArray[np.float32]


def empty_today(n_rows: int, n_slots: int, n_vehicles: int, n_points: int) -> Today:
    points = np.zeros((2, n_rows, n_points), np.float32)
    fleet = np.zeros((2, n_rows, n_vehicles), np.int32)
    free_in_s = np.zeros((n_rows, n_vehicles), np.float32)
    sums = np.zeros(n_rows, dtype_of(Sums))
    return Today(empty_window(n_rows, n_slots), sums, points[0], points[1], fleet[0], fleet[1], free_in_s)


@inlined
def _time_rides(today: Today, seen: Observation, b: int, passed_s: float) -> None:
    """Set the time that passed against the progress of the rides that were under way all through it."""
    sums = today.sums[b]
    factor = seen.travel_factor[b, 0]
    for i in range(today.nodes.shape[1]):
        rides_on = seen.vehicle_occupied[b, i] != 0 and seen.vehicle_needs_target[b, i] == 0 and passed_s >= 0
        was_under_way = rides_on and today.ends[b, i] == seen.vehicle_free_node[b, i]
        if was_under_way and passed_s > 0:
            progress_s = today.free_in_s[b, i] * factor / sums.travel_factor - seen.vehicle_free_in_s[b, i]
            if progress_s >= 0:
                sums.driven_s += passed_s
                sums.planned_s += progress_s
        if passed_s != 0:
            has_left = was_under_way or (rides_on and today.nodes[b, i] != seen.vehicle_node[b, i])
            today.ends[b, i] = seen.vehicle_free_node[b, i] if has_left else -1
            today.nodes[b, i] = seen.vehicle_node[b, i]
            today.free_in_s[b, i] = seen.vehicle_free_in_s[b, i]
    sums.travel_factor = factor


@outlined
def listen(
    today: Today,
    seen: Observation,
    b: int,
    cells: NDArray[Any],
    rates: NDArray[Any],
    memory_s: float,
    interval_s: float,
) -> None:
    """Take in an observation. ``rates`` is what history expects at each point now, and ``cells`` each node's point."""
    then_s = update_window(today.window, seen, b)
    passed_s = seen.time_s[b, 0] - then_s if then_s >= 0 else -1.0
    sums = today.sums[b]
    rate = 0.0
    for x in range(len(rates)):
        rate += rates[x]
    fade = np.exp(-passed_s / memory_s) if passed_s >= 0 else 0.0
    slow_fade = fade ** (1 / _LEVEL_FADES)
    heard_s = min(max(passed_s, 0.0), max(_LONGEST_SILENCE / rate, 2 * interval_s))
    sums.elapsed_s = fade * sums.elapsed_s + heard_s
    sums.expected = slow_fade * sums.expected + rate * heard_s
    sums.requests *= slow_fade
    sums.driven_s *= slow_fade
    sums.planned_s *= slow_fade
    for x in range(len(rates)):
        today.counts[b, x] = fade * today.counts[b, x] if today.counts[b, x] > 1e-6 else 0.0
        today.expected[b, x] = fade * today.expected[b, x] + rates[x] * heard_s
    for slot in range(today.window.size[b] if passed_s >= 0 else 0):
        if today.window.is_new[b, slot]:
            today.counts[b, cells[seen.customer_node[b, slot]]] += 1
            sums.requests += 1
    _time_rides(today, seen, b, passed_s)


@inlined
def demand_level(today: Today, b: int) -> float:
    """Today's requests over history's."""
    return (today.sums[b].requests + _PRIOR_REQUESTS) / (today.sums[b].expected + _PRIOR_REQUESTS)


@inlined
def slowness(today: Today, b: int) -> float:
    """Today's travel times over the usual."""
    ratio = (today.sums[b].driven_s + _PRIOR_DRIVE_S) / (today.sums[b].planned_s + _PRIOR_DRIVE_S)
    return ratio if abs(ratio - 1) > _SAME_SPEED else 1.0


@compiled_in_place
def first_slowness(today: Today) -> float:
    return slowness(today, 0)


@outlined
def find_excess(
    today: Today, b: int, neighbours: NDArray[Any], coming: NDArray[Any], doubt: float, excess: NDArray[Any]
) -> float:
    """Fill in each point's requests per second beyond history's. Returns the level of demand elsewhere.

    An excess counts as far as chance would hardly explain it, in the point's neighbourhood. It may be an event that
    keeps its rate, or a share of the town's demand, which history expects to be ``coming``. The forecast lies between.
    """
    counts = today.counts[b]
    expected = today.expected[b]
    sums = today.sums[b]
    level = demand_level(today, b)
    heard = 1e-9
    total = 0.0
    coming_rate = 0.0
    for x in range(len(excess)):
        heard += expected[x]
        total += counts[x]
        coming_rate += coming[x]
    per_second = np.sqrt(coming_rate / heard / max(sums.elapsed_s, 1.0))
    surplus = 0.0
    for x in range(len(excess)):
        excess[x] = 0.0
        if counts[x] > level * expected[x]:
            found = 0.0
            usual = 1e-3
            for y in neighbours[x]:
                if y < 0:
                    break
                found += counts[y]
                usual += level * expected[y]
            if found > usual:
                usual += _OWN_SHARE * found
                evidence = found * np.log(found / usual) - found + usual
                believed = (counts[x] - level * expected[x]) / (1 + np.exp(_STEEPNESS * (doubt - evidence)))
                excess[x] = believed * per_second
                surplus += believed
    return level * (1 - surplus / (total + _PRIOR_REQUESTS / _LEVEL_FADES))
