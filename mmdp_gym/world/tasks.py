"""This module defines the tasks of the benchmark suite, and generates their towns.

A task is a family of scenarios, called towns, which is split into training, validation and test towns. The harder tasks
apply modifiers to each town, and their demand moves from district to district through the day. A modifier takes the
town, its random stream and ``job_s``, the mean time for which a request keeps a vehicle busy.

The suite has two versions. The numbers in this module define them. Results are only comparable on the same towns, so
any change to a town needs a new version.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import dijkstra

from mmdp_gym.errors import InputError, check_count, check_names
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.builtin import BUILT_IN
from mmdp_gym.world.demand import DAY_S, HOUR_S, Demand
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.surprises import Outage, Surge
from mmdp_gym.world.towns import RandomStream, StratifiedStream, commuter_demand, draw_town, shifting_demand
from mmdp_gym.world.traffic import Traffic

MOST_STATIONS = 32
SPLITS = ("train", "validation", "test")
_SEEDS_PER_SPLIT = 1000
FLEETS = (6, 20)  # the smallest and the largest fleet of a drawn town
_KWH_PER_KM = 0.025
_SURGES_PER_DAY = 4
_SURGE_HOURS = 3
_SURGE_SHARE = 0.15  # the size of each surge, as a share of an ordinary day's requests
_DRIVING_PER_RIDE = 1.8  # the seconds that a vehicle drives for each second of a ride, if it is dispatched well
_LEAST_IDLE = 0.15
_DENSE_HOURS = 4


def _add_surges(town: Scenario, rng: RandomStream, job_s: float) -> Scenario:
    """Add traffic that is slowest when demand peaks, and surges that are spread over the day."""
    rates = town.demand.request_rates
    speeds = (1 - rng.uniform(0.1, 0.3) * rates / rates.max()).round(3)
    radius_m = round(0.1 * float(np.sqrt(np.ptp(town.network.positions, axis=0).prod())))
    requests = round(_SURGE_SHARE * town.demand.mean_rate * DAY_S)
    starts_s = [round((k + rng.uniform(0, 0.5)) * DAY_S / _SURGES_PER_DAY) for k in range(_SURGES_PER_DAY)]
    surges = [Surge(start_s, start_s + _SURGE_HOURS * HOUR_S, requests, None, radius_m) for start_s in starts_s]
    return town.replace(traffic=Traffic(speeds, day_spread=0.1, trip_spread=0.2), surges=surges)


def _add_patience(town: Scenario, rng: RandomStream, job_s: float) -> Scenario:
    """Make customers give up after a part of the time that a job takes."""
    return town.replace(patience_s=round(rng.uniform(0.4, 0.7) * job_s))


def _add_batteries(
    town: Scenario, rng: RandomStream, job_s: float, margins: tuple[float, float] = (1.9, 2.5)
) -> Scenario:
    """Add batteries that last for a few crossings of the town, and two slow plugs at each station.

    A charger's power is a vehicle's use of energy in the peak hour, times a factor from the range ``margins``.
    """
    network = town.network
    job_kwh = job_s * network.lengths_m.sum() / network.times_s.sum() / 1000 * _KWH_PER_KM
    crossing_kwh = np.ptp(network.positions, axis=0).sum() / 1000 * _KWH_PER_KM
    needed_kw = town.demand.request_rates.max() * HOUR_S * job_kwh / town.n_vehicles
    capacity_kwh = round(float(rng.uniform(6, 9) * crossing_kwh), 4)
    battery = Battery(capacity_kwh, _KWH_PER_KM, round(float(rng.uniform(*margins) * needed_kw), 4))
    return town.replace(battery=battery, station_plugs=2)


def _add_sufficient_batteries(town: Scenario, rng: RandomStream, job_s: float) -> Scenario:
    """Add batteries as `_add_batteries` does, with chargers that can keep up in the time that the worst hour leaves.

    A charger must put back about twice the energy of the rides, while its vehicle is neither on a ride nor driving to
    one. With less, the queue grows for the rest of the day whatever the policy does, and that one town decides a mean.
    """
    demand = town.demand
    rides_s = ((demand.p_origin @ dijkstra(town.network.graph())) * demand.p_destination).sum(axis=1)
    riding = (demand.request_rates * rides_s).max() / town.n_vehicles
    idle = max(1 - _DRIVING_PER_RIDE * riding, _LEAST_IDLE)
    factor = riding / idle / (demand.request_rates.max() * job_s / town.n_vehicles)
    return _add_batteries(town, rng, job_s, (1.9 * factor, 2.2 * factor))


def _keep_busiest_hours(town: Scenario, rng: RandomStream, job_s: float) -> Scenario:
    """Cut the day down to the hours around its peak, and decide at intervals, so that a large fleet plays quickly."""
    demand = town.demand
    hours = np.roll(np.arange(24), _DENSE_HOURS // 2 - int(demand.request_rates.argmax()))
    rolled = Demand(demand.request_rates[hours], demand.origins[hours], demand.destinations[hours])
    return town.replace(demand=rolled, horizon_s=_DENSE_HOURS * HOUR_S, decision_interval_s=round(job_s / 10))


def _add_outage(town: Scenario, rng: RandomStream, job_s: float) -> Scenario:
    """Take a sixth of the fleet and two stations out of service for four hours of the daytime."""
    start_s = round(rng.uniform(6, 16) * HOUR_S)
    return town.replace(outages=[Outage(start_s, start_s + 4 * HOUR_S, round(town.n_vehicles / 6), stations=2)])


class Task(NamedTuple):
    """A task says how to generate one family of towns.

    Attributes
    ----------
    about
        A description in one line, for reports.
    peak_loads
        The range from which a town's load is drawn: the share of the fleet that is busy in the peak hour. None stands
        for the paper's grid, which is not drawn.
    modifiers
        The functions that make a drawn town harder, in the order in which they are applied.
    fleets, stations_per_vehicle
        The ranges from which the size of the fleet and the number of stations are drawn.
    pattern
        The function that draws the demand.
    """

    about: str
    peak_loads: tuple[float, float] | None
    modifiers: tuple[Callable[[Scenario, RandomStream, float], Scenario], ...] = ()
    fleets: tuple[int, int] = FLEETS
    stations_per_vehicle: tuple[float, float] = (1, 2)
    pattern: Callable[..., Demand] = shifting_demand


class Suite(NamedTuple):
    """This is one version of the suite.

    Attributes
    ----------
    tasks
        The tasks by their names.
    splits
        The number of towns in each split of a task.
    first_seed
        Where its random streams begin. That is far from those of the other generators of towns.
    is_stratified
        Whether the towns of a split share out the range of each random draw, so that all splits cover it alike.
    """

    tasks: dict[str, Task]
    splits: dict[str, int]
    first_seed: int
    is_stratified: bool


_TASKS_1 = {
    "paper": Task("The paper's grid, at its two request rates", None),
    "calm": Task("Towns whose days go as history says", (0.2, 0.5), pattern=commuter_demand),
    "surge": Task("Traffic, and four surges per day at places that nobody is told", (0.12, 0.25), (_add_surges,)),
    "short": Task("A short fleet, and customers who give up", (0.35, 0.6), (_add_patience,)),
    "charge": Task("Small batteries, slow chargers and two plugs per station", (0.2, 0.4), (_add_batteries,)),
    "all": Task("All of these, and outages", (0.15, 0.3), (_add_surges, _add_patience, _add_batteries, _add_outage)),
}
_TASKS_2 = _TASKS_1 | {
    "charge": _TASKS_1["charge"]._replace(peak_loads=(0.15, 0.3), modifiers=(_add_sufficient_batteries,)),
    "all": _TASKS_1["all"]._replace(modifiers=(_add_surges, _add_patience, _add_sufficient_batteries, _add_outage)),
    "dense": Task(
        "Large fleets at few stations", (0.3, 0.6), (_keep_busiest_hours,), (40, 100), (0.08, 0.2), commuter_demand
    ),
}
SUITES = {
    1: Suite(_TASKS_1, {"train": 64, "validation": 12, "test": 12}, 2**40, is_stratified=False),
    2: Suite(_TASKS_2, {"train": 64, "validation": 32, "test": 32}, 2**42, is_stratified=True),
}


def suite_of(version: int) -> Suite:
    """Return a version of the suite, or raise `InputError` if there is none."""
    return SUITES[check_count("suite", version, 1, len(SUITES))]


def count_towns(task: str, split: str, suite: int) -> int:
    """Return the number of towns in a split of a task, or raise `InputError` if the suite has no such task or split."""
    tasks, splits, *_ = suite_of(suite)
    if suite == 1 and isinstance(task, str) and task in _TASKS_2.keys() - tasks.keys():
        raise InputError(f"The task {task} is only in version 2 of the suite. Pass --suite 2 (suite=2).")
    check_names("task", [task], tasks)
    check_names("split", [split], splits)
    return splits[split]


@lru_cache(maxsize=512)
def task_town(task: str, split: str, number: int, suite: int = 1) -> Scenario:
    """Generate the town with this ``number``, counted from 0, in one split of a task."""
    n_towns = count_towns(task, split, suite)
    check_count("The town's number", number, 0, n_towns - 1)
    tasks, _, first_seed, is_stratified = SUITES[suite]
    _, peak_loads, modifiers, fleets, stations_per_vehicle, pattern = tasks[task]
    name = f"{task}, {split} town {number}" + (f" of suite {suite}" if suite > 1 else "")
    if peak_loads is None:
        return BUILT_IN[("paper-low", "paper-high")[number % 2]]().replace(name=name)
    first_seed += _SEEDS_PER_SPLIT * (len(SPLITS) * list(tasks).index(task) + SPLITS.index(split))
    rng = StratifiedStream(first_seed, number, n_towns) if is_stratified else RandomStream(first_seed + number)
    n_vehicles = round(rng.log_uniform(*fleets))
    n_stations = min(round(n_vehicles * rng.log_uniform(*stations_per_vehicle)), MOST_STATIONS)
    town, job_s = draw_town(rng, n_vehicles, n_stations, peak_loads, pattern)
    for modify in modifiers:
        town = modify(town, rng, job_s)
    return town.replace(name=name)


def task_towns(task: str, split: str = "test", *, suite: int = 1) -> list[Scenario]:
    """Return the towns of one task of the benchmark suite.

    Parameters
    ----------
    task : str
        One of ``"paper"`` (the paper's grid), ``"calm"`` (ordinary days), ``"surge"`` (traffic and surges of demand),
        ``"short"`` (a short fleet and impatient customers), ``"charge"`` (small batteries and few plugs) and ``"all"``
        (the last three together, with outages). Version 2 adds ``"dense"`` (large fleets at few stations).
    split : str, default "test"
        ``"train"`` has 64 towns, and ``"validation"`` and ``"test"`` have 12 each, or 32 in version 2.
    suite : {1, 2}, default 1
        The version of the suite. Prefer version 2, whose splits are alike in difficulty.

    Returns
    -------
    list of Scenario
        The towns, which are the same in every call.

    Raises
    ------
    InputError
        If the task, the split or the version is unknown.
    """
    return [task_town(task, split, number, suite) for number in range(count_towns(task, split, suite))]
