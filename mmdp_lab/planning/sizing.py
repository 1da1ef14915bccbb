"""The smallest fleet that meets a target."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.engine import AreaTables
from mmdp_gym.world.limits import MAX_VEHICLES
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.result import Result

MOST_LOST = 0.05  # of the requests may cancel: a wait that is cut short by giving up meets no target
_GROWTH = 1.3
_PRECISION = 0.02  # of a large fleet


class Target(NamedTuple):
    wait_s: float
    metric: str

    @property
    def name(self) -> str:
        return "mean wait" if self.metric == "wait_time_s" else "95th percentile of the wait"

    def met_by(self, result: Result) -> bool:
        lost = result["cancelled"].sum() / result["requests"].sum()
        return bool(result.mean(self.metric) <= self.wait_s and lost <= MOST_LOST)


def floor_s(world: Scenario, metric: str) -> float:
    """The wait with a vehicle always standing at every station: the drive from the nearest, and the next decision."""
    drives_s = AreaTables(world).from_stations_s.min(axis=0)
    shares = world.demand.overall(world.demand.p_origin)
    if metric == "wait_time_s":
        return float(drives_s @ shares) + world.decision_interval_s / 2
    return float(np.quantile(drives_s, 0.95, weights=shares, method="inverted_cdf")) + world.decision_interval_s / 2


def _out_of_reach(world: Scenario, target: Target, reached: str) -> InputError:
    interval = f", and decisions come only every {world.decision_interval_s:g} s" * (world.decision_interval_s > 0)
    return InputError(
        f"No fleet reaches a {target.name} of {target.wait_s:g} s. {reached}The floor is about "
        f"{floor_s(world, target.metric):.0f} s: a vehicle must still drive from the nearest of the "
        f"{world.n_stations:,} stations{interval}. Raise --target-wait, or allow more stations with --max-stations."
    )


def smallest_fleet(with_fleet: Callable[[int], Scenario], first: int, most: int, trials: Trials, target: Target) -> int:
    """By bisection on history. ``most`` is what the stations hold."""
    if target.wait_s < 0.95 * floor_s(with_fleet(first), target.metric):
        raise _out_of_reach(with_fleet(first), target, "")

    def play(count: int) -> Result:
        return trials.play([with_fleet(count)], "history", f"trying {count:,} vehicles")[0]

    failing = 0
    enough = first
    most = min(most, MAX_VEHICLES)
    growth = _GROWTH
    while not target.met_by(now := play(enough)):
        wait_s = now.mean(target.metric)
        near_floor = 1.5 * floor_s(with_fleet(first), target.metric)
        stalled = failing and 0.99 * play(failing).mean(target.metric) < wait_s < near_floor
        if enough == most or stalled or enough > 64 * first + 100:
            limit = ", all that the stations hold," * (enough == most)
            raise _out_of_reach(with_fleet(first), target, f"With {enough:,} vehicles{limit} it is {wait_s:.0f} s. ")
        failing = enough
        enough = min(int(growth * enough) + 1, most)
        growth = min(1.15 * growth, 2)
    while enough - failing > max(1, _PRECISION * enough):
        count = max((failing + enough) // 2, int(enough / _GROWTH))  # far too small a fleet is slow to simulate
        failing, enough = (failing, count) if target.met_by(play(count)) else (count, enough)
    return enough
