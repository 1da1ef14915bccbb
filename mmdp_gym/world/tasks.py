"""The tasks of the benchmark suite. Under one `VERSION`, nothing here may change.

In the towns of the hard tasks, demand moves from district to district through the day.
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
from mmdp_gym.world.towns import Dice, draw_town, tidal_day, usual_day
from mmdp_gym.world.traffic import Traffic

VERSION = 1
MOST_STATIONS = 32
SPLITS = {"train": 64, "validation": 12, "test": 12}  # and their towns
_FIRST_SEED = 2**40  # beyond those of `random_city` that are in use
_SEEDS_APART = 1000
FLEETS = (6, 20)
_KWH_PER_KM = 0.025
_SURGES = 4
_SURGE_HOURS = 3
_SURGE_SHARE = 0.15  # of a usual day's requests, in each


def _surging(town: Scenario, dice: Dice, job_s: float) -> Scenario:
    rates = town.demand.request_rates
    speeds = (1 - dice.between(0.1, 0.3) * rates / rates.max()).round(3)
    radius_m = round(0.1 * float(np.sqrt(np.ptp(town.network.positions, axis=0).prod())))
    requests = round(_SURGE_SHARE * town.demand.mean_rate * DAY_S)
    starts_s = [round((k + dice.between(0, 0.5)) * DAY_S / _SURGES) for k in range(_SURGES)]
    surges = [Surge(start_s, start_s + _SURGE_HOURS * HOUR_S, requests, None, radius_m) for start_s in starts_s]
    return town.replace(traffic=Traffic(speeds, day_spread=0.1, trip_spread=0.2), surges=surges)


def _impatient(town: Scenario, dice: Dice, job_s: float) -> Scenario:
    return town.replace(patience_s=round(dice.between(0.4, 0.7) * job_s))


def _short_of_charge(town: Scenario, dice: Dice, job_s: float) -> Scenario:
    """A battery holds a few crossings of the town, and the plugs give about what the peak's driving takes."""
    network = town.network
    job_kwh = job_s * network.lengths_m.sum() / network.times_s.sum() / 1000 * _KWH_PER_KM
    crossing_kwh = np.ptp(network.positions, axis=0).sum() / 1000 * _KWH_PER_KM
    needed_kw = town.demand.request_rates.max() * HOUR_S * job_kwh / town.n_vehicles
    capacity_kwh = round(float(dice.between(6, 9) * crossing_kwh), 4)
    battery = Battery(capacity_kwh, _KWH_PER_KM, round(float(dice.between(1.9, 2.5) * needed_kw), 4))
    return town.replace(battery=battery, station_plugs=2)


def _breaking_down(town: Scenario, dice: Dice, job_s: float) -> Scenario:
    start_s = round(dice.between(6, 16) * HOUR_S)
    return town.replace(outages=[Outage(start_s, start_s + 4 * HOUR_S, round(town.n_vehicles / 6), stations=2)])


class Task(NamedTuple):
    about: str
    loads: tuple[float, float] | None  # the busy share of the fleet at the peak. None is the paper's grid
    hardships: tuple[Callable[[Scenario, Dice, float], Scenario], ...] = ()


TASKS = {
    "paper": Task("The paper's grid, at its two request rates", None),
    "calm": Task("Towns whose days go as history says", (0.2, 0.5)),
    "surge": Task("Traffic, and four surges per day at places that nobody is told", (0.12, 0.25), (_surging,)),
    "short": Task("A short fleet, and customers who give up", (0.35, 0.6), (_impatient,)),
    "charge": Task("Small batteries, slow chargers and two plugs per station", (0.2, 0.4), (_short_of_charge,)),
    "all": Task("All of these, and outages", (0.15, 0.3), (_surging, _impatient, _short_of_charge, _breaking_down)),
}


@lru_cache(maxsize=512)
def task_town(task: str, split: str, number: int) -> Scenario:
    check_names("task", [task], TASKS)
    check_names("split", [split], SPLITS)
    check_count("The town's number", number, 0, SPLITS[split] - 1)
    _, loads, hardships = TASKS[task]
    name = f"{task}, {split} town {number}"
    if loads is None:
        return BUILT_IN[("paper-low", "paper-high")[number % 2]]().replace(name=name)
    group = len(SPLITS) * list(TASKS).index(task) + list(SPLITS).index(split)
    dice = Dice(_FIRST_SEED + _SEEDS_APART * group + number)
    n_vehicles = round(dice.scale(*FLEETS))
    n_stations = min(round(n_vehicles * dice.scale(1, 2)), MOST_STATIONS)
    town, job_s = draw_town(dice, n_vehicles, n_stations, loads, tidal_day if hardships else usual_day)
    for harden in hardships:
        town = harden(town, dice, job_s)
    return town.replace(name=name)


def task_towns(task: str, split: str = "test") -> list[Scenario]:
    """The towns of one of the suite's tasks.

    Parameters
    ----------
    task
        ``"paper"``, ``"calm"``, ``"surge"``, ``"short"``, ``"charge"`` or ``"all"``.
    split
        ``"train"`` has 64 towns, and ``"validation"`` and ``"test"`` 12 each.
    """
    check_names("split", [split], SPLITS)
    return [task_town(task, split, number) for number in range(SPLITS[split])]
