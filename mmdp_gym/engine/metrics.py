"""Compute an episode's metrics from the running totals that the kernel keeps."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.state import WAITING, Episode, Request, State
from mmdp_gym.engine.maps.station_tables import full_range_m
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.jit import compiled, inlined
from mmdp_gym.records import Float, dtype_of
from mmdp_gym.world.demand import DAY_S
from mmdp_gym.world.scenario import Scenario, service_s

_COUNTS = ("requests", "picked_up", "cancelled", "still_waiting", "station_overflows")


class Metrics:
    """This record holds the metrics that compiled code computes. docs/environment.md defines each of them."""

    wait_time_s: Float
    waiting_customers: Float
    customer_dispatch_time_s: Float
    station_dispatch_time_s: Float
    inter_vehicle_distance_m: Float
    travel_distance_km: Float
    wait_time_p95_s: Float
    empty_distance_km: Float
    requests: Float
    picked_up: Float
    cancelled: Float
    still_waiting: Float
    energy_kwh: Float
    lowest_charge: Float
    station_overflows: Float


@lru_cache(maxsize=8)
def _metric_names(scenario: Scenario) -> list[str]:
    """Return the fields of `Metrics` that have a meaning in this scenario."""
    hidden = [] if scenario.battery else ["energy_kwh", "lowest_charge"]
    if scenario.station_capacity is None:
        hidden.append("station_overflows")
    return [name for name in dtype_of(Metrics).names or () if name not in hidden]


def waits_s(state: State, row: int) -> NDArray[np.float64]:
    """Return the wait of each of a world's requests so far. A customer who still waits counts up to the present."""
    requests = state.requests[row, : state.episode["arrived"][row]]
    return np.where(requests["status"] == WAITING, state.episode["now_s"][row] - requests["time_s"], requests["wait_s"])


@inlined
def _replace_least(heap: NDArray[np.float64], value: float) -> None:
    """Replace the least value of a min-heap with a larger one."""
    at = 0
    while 2 * at + 1 < len(heap):
        left = 2 * at + 1
        right = min(2 * at + 2, len(heap) - 1)
        child = right if heap[right] < heap[left] else left
        if heap[child] >= value:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = value


@inlined
def _percentile_95(episode: Episode, requests: Sequence[Request], scratch: NDArray[np.float64]) -> float:
    """Return what ``np.percentile(waits_s(...), 95)`` would, since that call takes longer than a small episode.

    The longest 5% of the waits are kept in a heap in ``scratch``, and the result lies between the least two of them.
    """
    rank = 0.95 * max(episode.arrived - 1, 0)
    longest = scratch[: max(episode.arrived - int(rank), 1)]
    longest[:] = 0.0
    for k in range(episode.arrived):
        wait_s = episode.now_s - requests[k].time_s if requests[k].status == WAITING else requests[k].wait_s
        if wait_s > longest[0]:
            _replace_least(longest, wait_s)
    below_s = longest[0]
    _replace_least(longest, np.inf)
    return below_s + rank % 1 * (longest[0] - below_s) if len(longest) > 1 else below_s


@inlined
def _mean(total: float, count: int) -> float:
    return total / count if count else np.nan


@compiled
def _fill(state: State, chosen: NDArray[np.bool_], kwh_per_km: float, full_m: float, table: NDArray[np.void]) -> None:
    """Write the `Metrics` of the chosen worlds into ``table``. ``full_m`` is the range of a full battery."""
    n_vehicles = state.vehicles.shape[1]
    scratch = np.empty(state.requests.shape[1] // 20 + 3)
    for row in range(len(chosen)):
        if not chosen[row]:
            continue
        episode = state.episode[row]
        out = table[row]
        fleet_km = (episode.entered_m - episode.ahead_m) / 1000
        out.wait_time_s = _mean(episode.waited_s, episode.arrived)
        out.waiting_customers = episode.waited_s / max(episode.now_s, 1e-9)
        out.customer_dispatch_time_s = _mean(episode.customer_dispatch_s, episode.customer_dispatches)
        out.station_dispatch_time_s = _mean(episode.station_dispatch_s, episode.station_dispatches)
        out.inter_vehicle_distance_m = episode.spread_m / max(episode.spread_samples, 1)
        out.travel_distance_km = fleet_km / n_vehicles
        out.wait_time_p95_s = _percentile_95(episode, state.requests[row], scratch) if episode.arrived else np.nan
        out.empty_distance_km = (episode.empty_entered_m - episode.empty_ahead_m) / 1000 / n_vehicles
        out.requests = episode.arrived
        out.picked_up = episode.picked_up
        out.cancelled = episode.cancelled
        out.still_waiting = episode.arrived - episode.queue_head
        out.station_overflows = episode.overflows
        out.energy_kwh = fleet_km * kwh_per_km
        out.lowest_charge = episode.lowest_charge_m / full_m


def _option_metrics(simulation: Simulation) -> dict[str, NDArray[np.float64]]:
    """Return every world's metrics of traffic, outages and plugs, as far as the scenario has those."""
    scenario = simulation.scenario
    battery = scenario.battery
    metrics: dict[str, NDArray[np.float64]] = {}
    if (options := simulation.options) is None:
        return metrics
    if scenario.traffic or scenario.speed_scale != 1:
        metrics["ride_time_s"] = options.episodes["ride_s"] / simulation.state.episode["picked_up"]
    if scenario.outages or options.has_plugs:
        metrics["unable_to_serve_s"] = options.episodes["unable_s"] / scenario.n_vehicles
    if options.has_plugs and battery:
        metrics["plug_wait_s"] = options.episodes["queued_s"] / scenario.n_vehicles
        metrics["charged_kwh"] = options.stations["charged_m"].sum(axis=1) / 1000 * battery.kwh_per_km
        metrics["peak_station_kw"] = options.stations["most_charging"].max(axis=1) * battery.charge_kw
    return metrics


def _n_plugs(scenario: Scenario) -> int:
    """Return how many plugs are paid for. Where plugs are unlimited, each vehicle is taken to have one."""
    if scenario.station_plugs is not None:
        return int(scenario.station_plugs.sum())
    return scenario.n_vehicles if scenario.battery else 0


def _price_metrics(simulation: Simulation, table: NDArray[np.void]) -> dict[str, NDArray[np.float64]]:
    """Return every world's costs and revenue from its `Metrics` in ``table``, if the scenario has prices."""
    scenario = simulation.scenario
    if (prices := scenario.prices) is None:
        return {}
    episodes = simulation.state.episode
    n_vehicles = scenario.n_vehicles
    daily = prices.vehicle_day * n_vehicles + prices.station_day * scenario.n_stations
    daily += prices.plug_day * _n_plugs(scenario)
    if scenario.battery:
        daily += prices.battery_kwh_day * n_vehicles * scenario.battery.capacity_kwh
    fleet_km = n_vehicles * table["travel_distance_km"]
    paid_s = episodes["now_s"]
    if (end_s := service_s(scenario)) < scenario.horizon_s:
        paid_s = np.minimum(paid_s, end_s)
    cost = daily * paid_s / DAY_S + prices.km * fleet_km + prices.kwh * table["energy_kwh"]
    revenue = prices.fare * table["picked_up"] + prices.fare_km * (fleet_km - n_vehicles * table["empty_distance_km"])
    return {
        "cost": cost,
        "cost_per_ride": cost / np.where(table["picked_up"], table["picked_up"], np.nan),
        "revenue": revenue,
        "profit": revenue - cost,
        "utilisation": episodes["occupied_s"] / (n_vehicles * scenario.horizon_s),
    }


def batch_metrics(simulation: Simulation, chosen: NDArray[np.bool_]) -> dict[str, NDArray[np.float64]]:
    """Return each metric so far as a (worlds,) array, with 0 for worlds not chosen. A mean over nothing is NaN."""
    scenario = simulation.scenario
    table = np.zeros(len(chosen), dtype_of(Metrics))
    kwh_per_km = scenario.battery.kwh_per_km if scenario.battery else 0.0
    _fill(simulation.state, chosen, kwh_per_km, full_range_m(scenario), table)
    metrics = {name: table[name] for name in _metric_names(scenario)}
    if simulation.options or scenario.prices:
        with np.errstate(divide="ignore", invalid="ignore"):
            more = _option_metrics(simulation) | _price_metrics(simulation, table)
        metrics |= {name: np.where(chosen, values, 0.0) for name, values in more.items()}
    return metrics


def episode_metrics(simulation: Simulation) -> dict[str, float]:
    """Return the metrics so far of a simulation of one world, as plain numbers."""
    metrics = batch_metrics(simulation, np.ones(1, bool))
    return {name: int(values[0]) if name in _COUNTS else values.item() for name, values in metrics.items()}
