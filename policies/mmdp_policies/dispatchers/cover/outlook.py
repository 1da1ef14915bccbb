"""From an observation, and from what today has shown, to what one decision expects."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, Routes, StationTables, can_serve, drives_to_customer, range_needed_s
from mmdp_gym.jit import allocating, inlined, outlined, vectorised
from mmdp_gym.records import Float
from mmdp_policies.algorithms.matching import UNMATCHED
from mmdp_policies.dispatchers.cover.charge import LOADS
from mmdp_policies.dispatchers.cover.layers import SLOT_S
from mmdp_policies.dispatchers.cover.listening import Today, find_excess, listen, slowness
from mmdp_policies.dispatchers.cover.rule import MOST_TURNOVER, Forecast, Model
from mmdp_policies.dispatchers.cover.terms import FAINT, Outlook
from mmdp_policies.dispatchers.pickups import choose_servers

_AGEING = 0.1  # where not all can be served, what a second of waiting counts in a customer's favour
_TURN_AT_PLUG = 2.0  # in rides: how long a vehicle keeps a plug at most, before a customer takes it away
_RESERVE_RIDES = 3.0  # that a factor of e adds to the reserve
_LOAD_MARGIN = 1.15  # on the demand that charge is kept for, where a shortfall would pile up a queue for hours
_RIDE_SHARE = 0.5  # of the price of charge that a ride pays, since some vehicle must make it anyway
_LEAST_SLACK = 0.25
_NO_PLUG_S = 7200.0  # the wait that stands for a station without plugs


class Factors:
    """On the rule's numbers, at one decision. They are 1 unless an agent sets them."""

    driving: Float  # its price
    remoteness: Float
    charge_price: Float
    reserve: Float
    absence: Float
    taper: Float
    near_weight: Float
    wide_weight: Float
    horizon: Float
    want: Float
    gamma: Float
    doubt: Float


class Day(NamedTuple):
    """Today against history, at one decision."""

    row: int  # the quarter of an hour of the week
    level: float  # of demand, apart from the places that have an excess
    slowness: float  # against the hour's usual speed
    pace: float  # against the network's
    rate: float  # requests per second


@vectorised
def _dot(one: NDArray[Any], other: NDArray[Any]) -> Any:
    total = np.float32(0)
    for x in range(len(one)):
        total += one[x] * other[x]
    return total


@outlined
def _foresee_layer(
    model: Model,
    forecast: Forecast,
    day: Day,
    excess: NDArray[Any],
    factors: Factors,
    outlook: Outlook,
    k: int,
    shares: NDArray[Any],
) -> None:
    rule = model.rule
    expected = 0.0
    total = 0.0
    for x in range(len(shares)):
        shares[x] = day.level * forecast.coming[day.row, x]
        expected += shares[x]
    best_cover = _dot(shares, forecast.best_cover) / expected
    for x in range(len(excess)):
        shares[forecast.owners[x]] += excess[x]
    for x in range(len(shares)):
        total += shares[x]
    for x in range(len(shares)):
        shares[x] /= total
    turnover_s = min(max(model.free / (total * day.pace), model.response_s), MOST_TURNOVER * model.response_s)
    horizon_s = factors.horizon * rule.horizon * forecast.unit_s ** (1 - rule.turnover) * turnover_s**rule.turnover
    # At a dense fleet's peak a free vehicle is soon taken, so what matters is the next minute's requests nearby.
    free_now = len(outlook.prices) - total * day.pace * (model.trip_s + model.response_s)
    slack = min(max(free_now / model.free, _LEAST_SLACK), 1.0) if model.layout.movers else 1.0
    horizon_s *= slack
    outlook.horizons_s[k] = horizon_s
    first = model.layout.layers[k].first
    roots = outlook.roots[first : first + len(shares)]
    wants = outlook.wants[first : first + len(shares)]
    gamma = np.float32(min(factors.gamma * forecast.gamma + (0.0 if k else (1 - slack) / 4), 1.0))
    for x in range(len(shares)):
        wants[x] = (_dot(shares, forecast.between[x]) + np.float32(1e-12)) ** gamma
    mean = _dot(shares, wants)
    # The best stations were chosen for history's places, and a new place is no harder to cover than those.
    usual = factors.want * forecast.want * max(best_cover, _dot(shares, forecast.best_cover), FAINT)
    requests = total * day.pace * horizon_s
    weight = forecast.weight * requests * day.pace / (usual * model.free) ** 2 * model.free ** (2 * rule.crowding)
    weight *= factors.wide_weight if k else factors.near_weight / slack
    for x in range(len(shares)):
        roots[x] = np.sqrt(weight * shares[x] * forecast.reaches_s[x] * mean / wants[x])
        wants[x] *= usual / mean


@inlined
def _reserve_s(model: Model, day: Day) -> float:
    load = day.rate / model.total_rates[day.row] if model.total_rates[day.row] > 0 else 1.0
    if model.patience_s == np.inf:
        load *= _LOAD_MARGIN
    load = min(max(load, LOADS[0]), LOADS[-1])
    k = 1
    while LOADS[k] < load:
        k += 1
    reserves_s = model.reserves_s[day.row]
    return reserves_s[k - 1] + (reserves_s[k] - reserves_s[k - 1]) * (load - LOADS[k - 1]) / (LOADS[k] - LOADS[k - 1])


@outlined
def _price_fleet(
    model: Model, tables: StationTables, seen: Observation, b: int, day: Day, factors: Factors, outlook: Outlook
) -> None:
    """A vehicle that lacks the charge for a job is ready once it has it. Range is dear where it may run out."""
    rule = model.rule
    reserve_s = _reserve_s(model, day) + np.log(factors.reserve) * _RESERVE_RIDES * model.trip_s
    for i in range(len(outlook.prices)):
        outlook.ready_in_s[i] = seen.vehicle_free_in_s[b, i] / seen.travel_factor[b, 0]
        outlook.able[i] = seen.vehicle_in_service[b, i]
        outlook.prices[i] = factors.driving * model.per_second
        outlook.hunger[i] = 0.0
        if model.recharge < np.inf:
            place = tables.places[seen.vehicle_free_node[b, i]]
            job_s = place.farthest_station_s + model.trip_s if model.knows_destinations else place.longest_job_s
            spare_s = seen.vehicle_range_s[b, i] - job_s - model.response_s
            outlook.ready_in_s[i] += max(-spare_s, 0.0) / model.recharge / day.pace
            shortage = (reserve_s - spare_s) / model.trip_s
            price = factors.charge_price * rule.charge_price / (1 + np.exp(min(-shortage, 50.0)))
            outlook.prices[i] += price
            outlook.hunger[i] = price * model.recharge / (1 + model.recharge) if len(model.plugs) else 0.0


@outlined
def _foresee_queues(model: Model, seen: Observation, b: int, outlook: Outlook) -> None:
    """From what the vehicles that hold each station have yet to charge."""
    queues_s = outlook.queues_s
    for j in range(len(model.plugs)):
        queues_s[j, 0] = queues_s[j, 1] = 0.0
    for i in range(len(outlook.prices)):
        j = seen.vehicle_target[b, i]
        lacking_s = model.full_range_s - seen.vehicle_range_s[b, i]
        if j < len(model.plugs) and seen.vehicle_in_service[b, i] and lacking_s > model.response_s:
            queues_s[j, 0] += 1
            queues_s[j, 1] += lacking_s / model.recharge
    for j in range(len(model.plugs)):
        holders = queues_s[j, 0]
        plugs = model.plugs[j]
        each_s = min(queues_s[j, 1] / max(holders, 1.0), _TURN_AT_PLUG * model.trip_s) / max(plugs, 1)
        queues_s[j, 0] = max(holders + 1 - plugs, 0) * each_s if plugs else _NO_PLUG_S
        queues_s[j, 1] = max(holders - plugs, 0) * each_s if plugs else _NO_PLUG_S


@allocating
def foresee(
    model: Model, tables: StationTables, seen: Observation, b: int, today: Today, factors: Factors, outlook: Outlook
) -> Day:
    """Listen, and fill in the outlook."""
    rule = model.rule
    slot = int((seen.weekday[b, 0] * 86_400 + np.float64(seen.time_s[b, 0])) / SLOT_S)
    row = slot % len(model.rates)
    excess = np.zeros(model.rates.shape[1], np.float32)
    level = slow = 1.0
    if model.adapts:
        listen(today, seen, b, model.cells, model.rates[row], rule.memory_s, model.interval_s)
        coming = model.forecasts[0].coming[row]
        level = find_excess(today, b, model.neighbours, coming, factors.doubt * rule.doubt, excess)
        slow = slowness(today, b)
    rate = level * model.total_rates[row]
    for x in range(len(excess)):
        rate += excess[x]
    day = Day(row, level, slow, slow * seen.travel_factor[b, 0], rate)
    for k, forecast in enumerate(model.forecasts):
        _foresee_layer(model, forecast, day, excess, factors, outlook, k, np.empty(len(forecast.reaches_s), np.float32))
    _price_fleet(model, tables, seen, b, day, factors, outlook)
    if len(model.plugs):
        _foresee_queues(model, seen, b, outlook)
    remoteness_s = model.remoteness_s[slot * SLOT_S // 3600 % len(model.remoteness_s)]
    for j in range(len(remoteness_s)):
        outlook.remoteness[j] = factors.remoteness * factors.driving * model.per_second * remoteness_s[j]
    return day


@allocating
def price_pickups(
    model: Model,
    tables: StationTables,
    routes: Routes,
    seen: Observation,
    b: int,
    day: Day,
    factors: Factors,
    outlook: Outlook,
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """(customers, N) costs, and a matching of those to serve now.

    A customer whom nobody reaches in time is left, and so is one for whom a nearer vehicle will soon be charged.
    """
    rule = model.rule
    n_vehicles = len(outlook.prices)
    costs = np.empty((min(seen.waiting[b, 0], seen.customer_node.shape[1]), n_vehicles))
    drives_s = np.empty(n_vehicles, np.float32)
    has_battery = model.recharge < np.inf
    soon = np.empty(costs.shape) if has_battery else costs
    taper = factors.taper * rule.taper / (model.response_s * day.pace)
    next_decision_s = max(0.5 / day.rate, model.interval_s / 2)
    for slot in range(len(costs)):
        needed_s = range_needed_s(tables, routes, seen, b, slot)
        destination = seen.customer_destination[b, slot]
        ride_s = (
            needed_s - tables.places[destination].farthest_station_s
            if destination >= 0 and has_battery
            else model.trip_s
        )
        left_s = model.patience_s - seen.customer_wait_s[b, slot]
        drives_to_customer(routes, seen, b, slot, drives_s)
        for i in range(n_vehicles):
            drive_s = drives_s[i]
            wait_s = day.slowness * seen.vehicle_free_in_s[b, i] + day.pace * drive_s
            spent = (outlook.prices[i] + factors.absence * rule.absence * day.pace) * drive_s
            spent += _RIDE_SHARE * (outlook.prices[i] - factors.driving * model.per_second) * ride_s
            is_able = can_serve(seen, b, i, drive_s, needed_s)
            cost = 2 * wait_s / (1 + np.sqrt(1 + taper * wait_s)) + spent
            costs[slot, i] = cost if is_able and wait_s <= left_s else np.inf
            if has_battery:
                soon[slot, i] = costs[slot, i]
                target = seen.vehicle_target[b, i]
                if not is_able and seen.vehicle_in_service[b, i] and target < len(tables.stations):
                    wait_s += (drive_s + needed_s - seen.vehicle_range_s[b, i]) / model.recharge + next_decision_s
                    wait_s += outlook.queues_s[target, 1]
                    wait_s += 2 * day.pace * tables.to_station_s[seen.vehicle_free_node[b, i], target]  # there and back
                    is_safe = wait_s + 3 * next_decision_s <= left_s  # the next decision may be long in coming
                    if is_safe and drive_s + needed_s <= model.full_range_s and seen.station_open[b, target]:
                        soon[slot, i] = 2 * wait_s / (1 + np.sqrt(1 + taper * wait_s)) + spent
    servers = choose_servers(soon, seen.customer_wait_s[b], _AGEING)
    for slot in range(len(servers)):
        if servers[slot] != UNMATCHED and costs[slot, servers[slot]] == np.inf:
            servers[slot] = UNMATCHED
    return costs, servers
