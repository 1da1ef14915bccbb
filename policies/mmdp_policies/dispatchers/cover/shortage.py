"""This module works out what it would cost if a neighbourhood ran out of free vehicles, and how likely that is.

A neighbourhood's free vehicles rise by one at each drop-off, and fall by one at each request. Until a random horizon,
the expected number of requests that find none is q^(n + 1) / (1 - q), if there are n now. So each vehicle lowers the
cost by the same factor q, as in the maximum expected covering model of ambulance planning.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import allocating, inlined
from mmdp_policies.dispatchers.cover.params import Numbers
from mmdp_policies.dispatchers.cover.tables import CoverTables, Floats
from mmdp_policies.dispatchers.cover.today import Today


class Shortage(NamedTuple):
    """These figures hold for one decision.

    Attributes
    ----------
    costs_s, reliefs
        For each neighbourhood, the seconds of waiting to expect if it is empty now, and the share of that which one
        vehicle removes, 1 - q.
    per_drive_s
        For each level, the inverse of the drive over which a late vehicle's worth fades.
    """

    costs_s: Floats
    reliefs: Floats
    per_drive_s: NDArray[np.float32]


@inlined
def discount(delay: np.float32) -> np.float32:
    """Return what a vehicle is worth that comes after a delay. It is close to exp(-delay), and quicker to compute."""
    one = np.float32(1)
    return one / (one + delay * (one + np.float32(0.5) * delay))


@allocating
def _excess_by_neighbourhood(model: CoverTables, today: Today) -> tuple[Floats, Floats]:
    """Return what today's excess of requests adds to the stakes and to the rates of the neighbourhoods."""
    areas = model.areas
    stakes = np.zeros(areas.firsts[-1], np.float32)
    rates = np.zeros(areas.firsts[-1], np.float32)
    for z in range(len(today.excess)):
        if today.excess[z] > 0:
            for level in range(len(areas.reaches_s)):
                stakes[areas.owners[level, z]] += today.excess[z] * areas.widths_s[level, z]
            membership = areas.membership[model.points.homes[z]]
            for x in range(len(rates)):
                rates[x] += today.excess[z] * membership[x]
    return stakes, rates


@allocating
def shortage_of(model: CoverTables, numbers: Numbers, today: Today) -> Shortage:
    areas = model.areas
    n_areas = areas.firsts[-1]
    found = Shortage(
        np.empty(n_areas, np.float32), np.empty(n_areas, np.float32), np.empty(len(areas.reaches_s), np.float32)
    )
    extra_stakes, extra_rates = _excess_by_neighbourhood(model, today)
    now = today.period
    later = model.week[(int(today.hour) + 1) % len(model.week)]
    for level in range(len(areas.reaches_s)):
        reach_s = today.travel_factor * areas.reaches_s[level]
        lead = numbers.lead + numbers.far_lead * areas.reaches_s[level] / areas.reaches_s[-1]
        horizon_s = lead * reach_s + numbers.turnover_share * today.turnover_s + model.interval_s
        grace_s = numbers.lateness * reach_s * np.sqrt(areas.reaches_s[0] / areas.reaches_s[level])
        found.per_drive_s[level] = today.travel_factor / (horizon_s + grace_s)
        later_share = np.exp(-(1 - today.hour % 1) * 3600 / horizon_s)  # of the horizon, that lies in the next hour
        of_now, of_later = today.level * (1 - later_share), today.level * later_share
        for x in range(np.uint64(areas.firsts[level]), np.uint64(areas.firsts[level + 1])):
            stake_s = horizon_s * (of_now * areas.stakes[now, x] + of_later * areas.stakes[later, x] + extra_stakes[x])
            taken = horizon_s * (of_now * areas.rates[now, x] + of_later * areas.rates[later, x] + extra_rates[x])
            brought = horizon_s * today.rate * areas.dropoff_shares[now, x]
            root = np.sqrt((taken - brought) ** 2 + 2 * (taken + brought) + 1)
            found.reliefs[x] = 1 - max(2 * taken / (1 + taken + brought + root), numbers.least_ratio)
            found.costs_s[x] = numbers.weight * today.travel_factor * stake_s * 2 / (1 + brought - taken + root)
    return found
