"""This module defines the tasks of the benchmark suite, and generates their towns.

A task is a family of scenarios, called towns, which is split into training, validation and test towns. The harder tasks
apply modifiers to each town, and their demand moves from district to district through the day. A modifier takes the
town, its random stream and ``job_s``, the mean time for which a request keeps a vehicle busy.

The numbers in this module define the suite. Results are only comparable on the same towns, so any change to a town
needs a new `VERSION`.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mmdp_gym.errors import check_count, check_names
from mmdp_gym.world.battery import Battery
from mmdp_gym.world.builtin import BUILT_IN
from mmdp_gym.world.demand import DAY_S, HOUR_S
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.surprises import Outage, Surge
from mmdp_gym.world.towns import RandomStream, commuter_demand, draw_town, shifting_demand
from mmdp_gym.world.traffic import Traffic

VERSION = 1
MOST_STATIONS = 32
SPLITS = {"train": 64, "validation": 12, "test": 12}  # the number of towns in each split
_FIRST_SEED = 2**40  # far above the seeds with which `random_city` is used
_SEEDS_PER_SPLIT = 1000
FLEETS = (6, 20)  # the smallest and the largest fleet of a drawn town
_KWH_PER_KM = 0.025
_SURGES_PER_DAY = 4
_SURGE_HOURS = 3
_SURGE_SHARE = 0.15  # the size of each surge, as a share of an ordinary day's requests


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


def _add_batteries(town: Scenario, rng: RandomStream, job_s: float) -> Scenario:
    """Add batteries that last for a few crossings of the town, and two slow plugs at each station."""
    network = town.network
    job_kwh = job_s * network.lengths_m.sum() / network.times_s.sum() / 1000 * _KWH_PER_KM
    crossing_kwh = np.ptp(network.positions, axis=0).sum() / 1000 * _KWH_PER_KM
    needed_kw = town.demand.request_rates.max() * HOUR_S * job_kwh / town.n_vehicles
    capacity_kwh = round(float(rng.uniform(6, 9) * crossing_kwh), 4)
    battery = Battery(capacity_kwh, _KWH_PER_KM, round(float(rng.uniform(1.9, 2.5) * needed_kw), 4))
    return town.replace(battery=battery, station_plugs=2)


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
    """

    about: str
    peak_loads: tuple[float, float] | None
    modifiers: tuple[Callable[[Scenario, RandomStream, float], Scenario], ...] = ()


TASKS = {
    "paper": Task("The paper's grid, at its two request rates", None),
    "calm": Task("Towns whose days go as history says", (0.2, 0.5)),
    "surge": Task("Traffic, and four surges per day at places that nobody is told", (0.12, 0.25), (_add_surges,)),
    "short": Task("A short fleet, and customers who give up", (0.35, 0.6), (_add_patience,)),
    "charge": Task("Small batteries, slow chargers and two plugs per station", (0.2, 0.4), (_add_batteries,)),
    "all": Task("All of these, and outages", (0.15, 0.3), (_add_surges, _add_patience, _add_batteries, _add_outage)),
}


@lru_cache(maxsize=512)
def task_town(task: str, split: str, number: int) -> Scenario:
    """Generate the town with this ``number``, counted from 0, in one split of a task."""
    check_names("task", [task], TASKS)
    check_names("split", [split], SPLITS)
    check_count("The town's number", number, 0, SPLITS[split] - 1)
    _, peak_loads, modifiers = TASKS[task]
    name = f"{task}, {split} town {number}"
    if peak_loads is None:
        return BUILT_IN[("paper-low", "paper-high")[number % 2]]().replace(name=name)
    group = len(SPLITS) * list(TASKS).index(task) + list(SPLITS).index(split)
    rng = RandomStream(_FIRST_SEED + _SEEDS_PER_SPLIT * group + number)
    n_vehicles = round(rng.log_uniform(*FLEETS))
    n_stations = min(round(n_vehicles * rng.log_uniform(1, 2)), MOST_STATIONS)
    pattern = shifting_demand if modifiers else commuter_demand
    town, job_s = draw_town(rng, n_vehicles, n_stations, peak_loads, pattern)
    for modify in modifiers:
        town = modify(town, rng, job_s)
    return town.replace(name=name)


def task_towns(task: str, split: str = "test") -> list[Scenario]:
    """Return the towns of one task of the benchmark suite.

    Parameters
    ----------
    task : str
        One of ``"paper"`` (the paper's grid), ``"calm"`` (ordinary days), ``"surge"`` (traffic and surges of demand),
        ``"short"`` (a short fleet and impatient customers), ``"charge"`` (small batteries and few plugs) and ``"all"``
        (the last three together, with outages).
    split : str, default "test"
        ``"train"`` has 64 towns, and ``"validation"`` and ``"test"`` have 12 each.

    Returns
    -------
    list of Scenario
        The towns, which are the same in every call.

    Raises
    ------
    InputError
        If the task or the split is unknown.
    """
    check_names("split", [split], SPLITS)
    return [task_town(task, split, number) for number in range(SPLITS[split])]
