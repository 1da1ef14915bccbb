"""This module finds a plan's capacity: the requests per day up to which a single day meets the target.

Each day of the history is scaled to the same number of requests, and keeps its own hours and places. If m of these n
days miss the target, a new day like them misses it with a chance of at most (m + 1) / (n + 1). The capacity is the
largest number at which that chance is at most a tenth, or with few days at which none misses. What-ifs play no part in
it.
"""

import math
from typing import Any

import numpy as np

from mmdp_gym import Scenario
from mmdp_gym.world.demand import DAY_S
from mmdp_gym.world.limits import MAX_VEHICLES
from mmdp_lab.planning.boundary import find_boundary
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.targets import Target
from mmdp_policies.dispatchers.rebalancers.base import apportion

_ONE_DAY_IN = 10  # At the capacity, one new day in so many may miss the target.
_PRECISION = 0.05  # With 20 days, chance alone moves the capacity by about this share.
_LOWEST, _HIGHEST = 0.25, 5.0  # The search stays between these multiples of today's demand.
_MOST_DEMAND_SCALE = 99.0  # A scenario takes a demand_scale of up to 100.
_GROWTH = 0.3  # The vehicles for more demand are measured over this step, since a step of 10% would be lost in chance.
_LIKELY_FLEET_GROWTH = 1.2  # The search starts here, since a fleet need not grow as fast as its demand.
_MOST_FLEET_GROWTH = 2.0


def _day_strain(scenario: Scenario, requests_per_day: float, trials: Trials, target: Target, note: str) -> float:
    """Return the highest strain of a day at this demand, leaving out the days that may miss the target."""
    (result,) = trials.play_episodes([trials.days.at_demand(scenario, requests_per_day)], note)
    strains = np.sort(target.episode_strains(result))
    n_missing = max((len(strains) + 1) // _ONE_DAY_IN - 1, 0)
    return float(strains[-1 - n_missing])


def _grown(scenario: Scenario, n_vehicles: int) -> Scenario:
    """Return the scenario with a larger fleet, and with plugs and places that have grown in proportion to it."""
    ratio = n_vehicles / scenario.n_vehicles
    counts = {name: getattr(scenario, name) for name in ("station_plugs", "station_capacity")}
    more = {
        name: own + apportion(math.ceil((ratio - 1) * own.sum()), own.astype(float))
        for name, own in counts.items()
        if own is not None
    }
    return scenario.replace(n_vehicles=n_vehicles, **more)


def _vehicles_for_a_tenth(scenario: Scenario, capacity: float, trials: Trials, target: Target) -> float | None:
    """Return how many vehicles each further 10% of capacity takes, or None if twice the fleet does not give 30%."""

    def strain_of(count: float) -> float:
        note = f"trying more demand with {count:,.0f} vehicles"
        return _day_strain(_grown(scenario, int(count)), (1 + _GROWTH) * capacity, trials, target, note)

    fleet = scenario.n_vehicles
    most = min(math.ceil(_MOST_FLEET_GROWTH * fleet), MAX_VEHICLES)
    found = find_boundary(strain_of, round(_LIKELY_FLEET_GROWTH * fleet), fleet, most, _PRECISION)
    return None if found is None else (found.estimate - fleet) * 0.1 / _GROWTH


def capacity_of(scenario: Scenario, trials: Trials, target: Target) -> dict[str, Any]:
    """Return the ``capacity`` of a plan's JSON. It is 0 if too many days miss even at a quarter of today's demand."""
    today = trials.days.requests_per_day
    highest = min(_HIGHEST * today, _MOST_DEMAND_SCALE * scenario.demand.mean_rate * DAY_S / (1 + _GROWTH))

    def strain_of(interval_s: float) -> float:
        note = f"trying {DAY_S / interval_s:,.0f} requests per day"
        return _day_strain(scenario, DAY_S / interval_s, trials, target, note)

    # The search is over the time between requests, of which more is easier, as with vehicles.
    found = find_boundary(strain_of, DAY_S / today, DAY_S / highest, DAY_S / (_LOWEST * today), _PRECISION, False)
    capacity = int(DAY_S / found.estimate) if found else 0
    is_lower_bound = bool(found and found.enough == DAY_S / highest)
    has_slope = capacity and not is_lower_bound
    return {
        "requests_per_day": capacity,
        "is_lower_bound": is_lower_bound,
        "today_requests_per_day": today,
        "headroom": capacity / today - 1,
        "vehicles_per_10_percent": _vehicles_for_a_tenth(scenario, capacity, trials, target) if has_slope else None,
    }
