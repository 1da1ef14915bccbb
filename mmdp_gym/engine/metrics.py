"""An episode's figures, from the kernel's tallies."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array
from mmdp_gym.engine.kernel.state import WAITING, Episode, State
from mmdp_gym.engine.maps.station_tables import full_range_m
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.jit import compiled, inlined
from mmdp_gym.records import Float, dtype_of
from mmdp_gym.world.demand import DAY_S
from mmdp_gym.world.scenario import Scenario

_COUNTS = ("requests", "picked_up", "cancelled", "still_waiting", "station_overflows")


class Metrics:
    """docs/environment.md defines them."""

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


METRICS = dtype_of(Metrics)


@lru_cache(maxsize=8)
def metric_names(scenario: Scenario) -> list[str]:
    """Those that the scenario's options give a meaning."""
    hidden = ["energy_kwh", "lowest_charge"] * (scenario.battery is None)
    hidden += ["station_overflows"] * (scenario.station_capacity is None)
    return [name for name in METRICS.names or () if name not in hidden]


def waits_s(state: State, b: int) -> NDArray[np.float64]:
    """The wait of every request so far. One that still waits counts up to now."""
    requests = state.requests[b, : state.episode["arrived"][b]]
    return np.where(requests["status"] == WAITING, state.episode["now_s"][b] - requests["time_s"], requests["wait_s"])


@inlined
def _replace_least(heap: NDArray[np.float64], value: float) -> None:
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
def _percentile_95(episode: Episode, requests: NDArray[Any], scratch: NDArray[np.float64]) -> float:
    """As `numpy.percentile` of `waits_s`, from a heap of the longest. numpy's call would outlast a small episode."""
    place = 0.95 * max(episode.arrived - 1, 0)
    longest = scratch[: max(episode.arrived - int(place), 1)]
    for k in range(len(longest)):
        longest[k] = 0.0
    for k in range(episode.arrived):
        wait_s = episode.now_s - requests[k].time_s if requests[k].status == WAITING else requests[k].wait_s
        if wait_s > longest[0]:
            _replace_least(longest, wait_s)
    below_s = longest[0]
    _replace_least(longest, np.inf)
    return below_s + place % 1 * (longest[0] - below_s) if len(longest) > 1 else below_s


@inlined
def _mean(total: float, count: int) -> float:
    return total / count if count else np.nan


@compiled
def _fill(episodes: Array, requests: Array, chosen: Array, fleet: tuple[int, float, float], table: Array) -> None:
    n_vehicles, kwh_per_km, full_m = fleet
    scratch = np.empty(requests.shape[1] // 20 + 3)
    for b in range(len(chosen)):
        if not chosen[b]:
            continue
        tally = episodes[b]
        out = table[b]
        fleet_km = (tally.entered_m - tally.ahead_m) / 1000
        out.wait_time_s = _mean(tally.waited_s, tally.arrived)
        out.waiting_customers = tally.waited_s / max(tally.now_s, 1e-9)
        out.customer_dispatch_time_s = _mean(tally.customer_dispatch_s, tally.customer_dispatches)
        out.station_dispatch_time_s = _mean(tally.station_dispatch_s, tally.station_dispatches)
        out.inter_vehicle_distance_m = tally.spread_m / max(tally.surveys, 1)
        out.travel_distance_km = fleet_km / n_vehicles
        out.wait_time_p95_s = _percentile_95(tally, requests[b], scratch) if tally.arrived else np.nan
        out.empty_distance_km = (tally.empty_entered_m - tally.empty_ahead_m) / 1000 / n_vehicles
        out.requests = tally.arrived
        out.picked_up = tally.picked_up
        out.cancelled = tally.cancelled
        out.still_waiting = tally.arrived - tally.queue_head
        out.station_overflows = tally.overflows
        out.energy_kwh = fleet_km * kwh_per_km
        out.lowest_charge = tally.lowest_charge_m / full_m


def _of_options(simulation: Simulation) -> dict[str, NDArray[np.float64]]:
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


def n_plugs(scenario: Scenario) -> int:
    """Where they are unlimited, each vehicle is taken to have one."""
    if scenario.station_plugs is not None:
        return int(scenario.station_plugs.sum())
    return scenario.n_vehicles if scenario.battery else 0


def _of_prices(simulation: Simulation, table: NDArray[Any]) -> dict[str, NDArray[np.float64]]:
    scenario = simulation.scenario
    if (prices := scenario.prices) is None:
        return {}
    episodes = simulation.state.episode
    n_vehicles = scenario.n_vehicles
    daily = (
        prices.vehicle_day * n_vehicles + prices.station_day * scenario.n_stations + prices.plug_day * n_plugs(scenario)
    )
    fleet_km = n_vehicles * table["travel_distance_km"]
    cost = daily * episodes["now_s"] / DAY_S + prices.km * fleet_km + prices.kwh * table["energy_kwh"]
    revenue = prices.fare * table["picked_up"] + prices.fare_km * (fleet_km - n_vehicles * table["empty_distance_km"])
    return {
        "cost": cost,
        "cost_per_ride": cost / np.where(table["picked_up"], table["picked_up"], np.nan),
        "revenue": revenue,
        "profit": revenue - cost,
        "utilisation": episodes["occupied_s"] / (n_vehicles * scenario.horizon_s),
    }


def batch_metrics(simulation: Simulation, chosen: NDArray[np.bool_]) -> dict[str, NDArray[np.float64]]:
    """The metrics so far of the chosen worlds, and 0 for the others. A mean over nothing is NaN."""
    scenario = simulation.scenario
    state = simulation.state
    table = np.zeros(len(chosen), METRICS)
    kwh_per_km = scenario.battery.kwh_per_km if scenario.battery else 0.0
    _fill(state.episode, state.requests, chosen, (scenario.n_vehicles, kwh_per_km, full_range_m(scenario)), table)
    metrics = {name: table[name] for name in metric_names(scenario)}
    if simulation.options or scenario.prices:
        with np.errstate(divide="ignore", invalid="ignore"):
            more = _of_options(simulation) | _of_prices(simulation, table)
        metrics |= {name: np.where(chosen, values, 0.0) for name, values in more.items()}
    return metrics


def episode_metrics(simulation: Simulation) -> dict[str, float]:
    """`batch_metrics` of a single world, as plain numbers."""
    metrics = batch_metrics(simulation, np.ones(1, bool))
    return {name: int(values[0]) if name in _COUNTS else values.item() for name, values in metrics.items()}
