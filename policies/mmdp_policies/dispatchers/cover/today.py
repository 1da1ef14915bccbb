"""This module estimates today's demand and speed from the observations so far, with history as the prior."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, in_traffic_s
from mmdp_gym.jit import allocating, inlined, outlined, vectorised
from mmdp_gym.records import Float, dtype_of
from mmdp_policies.dispatchers.cover.params import Numbers
from mmdp_policies.dispatchers.cover.tables import CoverTables, Floats
from mmdp_policies.dispatchers.new_requests import NO_DECISION_YET, Window, empty_window, update_window

_NO_RIDE = -1
_FORGOTTEN = 1e-4  # A smaller count is dropped, since tiny numbers slow the processor down.


class Sums:
    """These sums over one episode fade with time. ``travel_factor`` is that of the last decision."""

    elapsed_s: Float
    requests: Float
    expected: Float
    driven_s: Float
    planned_s: Float
    travel_factor: Float


class Evidence(NamedTuple):
    """This memory holds what the policy has seen of each episode.

    Attributes
    ----------
    window, sums
        The customers at the last decision, and the `Sums`.
    counts, expected
        For each (episode, point), fading sums of the requests that came and of those that history expected.
    nodes, ride_ends, free_in_s
        For each (episode, vehicle) at the last decision: its node, the end of the ride that it had set out on, and the
        time until it would be free.
    """

    window: Window
    sums: NDArray[np.void]
    counts: Floats
    expected: Floats
    nodes: NDArray[np.int32]
    ride_ends: NDArray[np.int32]
    free_in_s: Floats


def no_evidence(n_rows: int, n_slots: int, n_vehicles: int, n_points: int) -> Evidence:
    counts, expected = np.zeros((2, n_rows, n_points), np.float32)
    nodes, ride_ends = np.full((2, n_rows, n_vehicles), _NO_RIDE, np.int32)
    sums = np.zeros(n_rows, dtype_of(Sums))
    free_in_s = np.zeros((n_rows, n_vehicles), np.float32)
    return Evidence(empty_window(n_rows, n_slots), sums, counts, expected, nodes, ride_ends, free_in_s)


class Today(NamedTuple):
    """These are the estimates for one decision.

    Attributes
    ----------
    hour, period
        The hours since Monday 00:00, and the demand's period at that time.
    level, excess, rate
        The factor on history's requests, each point's requests per second beyond that, and the town's in all.
    slowdown, travel_factor
        Today's travel times over the usual ones of this hour, and over the network's.
    turnover_s
        The time in which each vehicle gets one request.
    """

    hour: float
    period: int
    level: float
    excess: Floats
    rate: float
    slowdown: float
    travel_factor: float
    turnover_s: float


@vectorised
def dot(one: Floats, other: Floats) -> np.float32:
    total = np.float32(0)
    for x in range(len(one)):
        total += one[x] * other[x]
    return total


@inlined
def _time_rides(evidence: Evidence, seen: Observation, b: int, passed_s: float) -> None:
    """Set the time that has passed against the progress of the rides that were under way all through it."""
    sums = evidence.sums[b]
    factor = in_traffic_s(seen, b, 1.0)
    for i in range(evidence.nodes.shape[1]):
        is_riding = seen.vehicle_occupied[b, i] != 0 and seen.vehicle_needs_target[b, i] == 0
        was_under_way = is_riding and evidence.ride_ends[b, i] == seen.vehicle_free_node[b, i]
        if was_under_way:
            progress_s = evidence.free_in_s[b, i] * factor / sums.travel_factor - seen.vehicle_free_in_s[b, i]
            if progress_s >= 0:
                sums.driven_s += passed_s
                sums.planned_s += progress_s
        has_moved = 0 <= evidence.nodes[b, i] != seen.vehicle_node[b, i]  # If so, its customer has boarded.
        evidence.ride_ends[b, i] = (
            seen.vehicle_free_node[b, i] if was_under_way or (is_riding and has_moved) else _NO_RIDE
        )
        evidence.nodes[b, i] = seen.vehicle_node[b, i]
        evidence.free_in_s[b, i] = seen.vehicle_free_in_s[b, i]
    sums.travel_factor = factor


@outlined
def _record(model: CoverTables, numbers: Numbers, evidence: Evidence, seen: Observation, b: int, period: int) -> None:
    """Let the sums fade, and add what has happened since the last decision."""
    then_s = update_window(evidence.window, seen, b)
    passed_s = seen.time_s[b, 0] - then_s
    if then_s == NO_DECISION_YET:
        return
    rate = model.total_rates[period]
    observed_s = passed_s
    if rate * (passed_s - model.interval_s) > numbers.prior_requests:  # So long a gap means that decisions were missed.
        observed_s = model.interval_s
    fade = np.exp(-passed_s / numbers.memory_s)
    sums = evidence.sums[b]
    sums.elapsed_s = fade * sums.elapsed_s + observed_s
    sums.expected = fade * sums.expected + rate * observed_s
    sums.requests *= fade
    sums.driven_s *= fade
    sums.planned_s *= fade
    counts, expected, rates = evidence.counts[b], evidence.expected[b], model.points.rates[period]
    for z in range(len(rates)):
        counts[z] = fade * counts[z] if counts[z] > _FORGOTTEN else 0.0
        expected[z] = fade * expected[z] + rates[z] * observed_s
    for slot in range(evidence.window.size[b]):
        if evidence.window.is_new[b, slot]:
            counts[model.points.of_node[seen.customer_node[b, slot]]] += 1
            sums.requests += 1
    if passed_s > 0:
        _time_rides(evidence, seen, b, passed_s)


@outlined
def _find_excess(model: CoverTables, numbers: Numbers, evidence: Evidence, b: int, excess: Floats) -> float:
    """Fill in each point's excess, as far as chance would hardly explain it. Return the level of demand elsewhere."""
    counts, expected, sums = evidence.counts[b], evidence.expected[b], evidence.sums[b]
    level = (sums.requests + numbers.prior_requests) / (sums.expected + numbers.prior_requests)
    believed = 0.0
    for z in range(len(excess)):
        surplus = counts[z] - level * expected[z]
        if surplus > 0:
            found = dot(counts, model.points.nearby[z])
            usual = level * dot(expected, model.points.nearby[z]) + 1  # One request anywhere is no evidence.
            if found > usual:
                log_ratio = found * np.log(found / usual) - found + usual
                surplus /= 1 + np.exp(numbers.evidence_threshold - log_ratio)
                excess[z] = surplus / max(sums.elapsed_s, 1.0)
                believed += surplus
    return level * (1 - believed / (sums.requests + numbers.prior_requests))


@allocating
def estimate_today(
    model: CoverTables, numbers: Numbers, evidence: Evidence, adapts: bool, seen: Observation, b: int
) -> Today:
    """Take in an observation if the policy ``adapts``, and return the estimates."""
    hour = 24 * seen.weekday[b, 0] + np.float64(seen.time_s[b, 0]) / 3600
    period = model.week[int(hour) % len(model.week)]
    excess = np.zeros(len(model.points.homes), np.float32)
    level = 1.0
    if adapts:
        _record(model, numbers, evidence, seen, b, period)
        level = _find_excess(model, numbers, evidence, b, excess)
    rate = level * model.total_rates[period]
    for extra in excess:
        rate += extra
    slowdown = (evidence.sums[b].driven_s + model.trip_s) / (evidence.sums[b].planned_s + model.trip_s)
    turnover_s = 1 / (rate / evidence.nodes.shape[1] + 1 / numbers.longest_turnover_s)
    return Today(hour, period, level, excess, rate, slowdown, in_traffic_s(seen, b, slowdown), turnover_s)
