"""This module finds the smallest fleet that meets a target for the wait, or explains why no fleet does.

The floor is the wait that even an unlimited fleet would have. The constants are set by hand.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.engine import AreaTables
from mmdp_gym.world.traffic import hourly_travel_factors
from mmdp_lab.planning.boundary import find_boundary
from mmdp_lab.planning.conditions import Conditions
from mmdp_lab.planning.trials import Kind, Trials
from mmdp_lab.results.result import Result, cancelled_share
from mmdp_lab.results.targets import Target

Builder = Callable[[int], Scenario]  # makes a scenario with a given number of vehicles
PRECISION = 0.02  # Counts are found to within this share, since trials of closer counts differ mostly by chance.
SMALLER_FLEET_RATIO = 0.85
_STALLED_RATIO = 0.99  # a much larger fleet that keeps this share of the strain has stopped helping
_MUCH_LARGER_RATIO = 1.3
_NEAR_FLOOR_RATIO = 1.5
_CHARGE_LIMITED_RATIO = 1.25  # charge is the bottleneck if the wait is this many times that without batteries


class Judge(NamedTuple):
    """The judge simulates a candidate plan under all the conditions in which it must meet its target.

    Attributes
    ----------
    on_success
        The searches call this with each candidate that meets the target on history, and its result without what-ifs.
    """

    trials: Trials
    conditions: Conditions
    on_success: Callable[[Scenario, Result], None]

    def play(self, scenario: Scenario, note: str, kind: Kind = "history") -> list[Result]:
        """Return a result for each condition. ``note`` and ``kind`` are as in `Trials.play`."""
        return self.trials.play(self.conditions.scenarios(scenario), kind, note)


def floor_s(scenario: Scenario, quantile: float | None = None) -> float:
    """Estimate the mean wait, or a ``quantile`` of the waits, if a vehicle always stood ready at every station.

    A customer still waits for the drive from the nearest station, and on average for half a decision interval.
    """
    demand = scenario.demand
    travel_factor = np.average(hourly_travel_factors(scenario.traffic), weights=demand.request_rates[demand.week])
    nearest_s = travel_factor / scenario.speed_scale * AreaTables(scenario).drives_from_stations_s().min(axis=0)
    drives_s = np.minimum(nearest_s, scenario.patience_s or np.inf)
    shares = demand.overall(demand.p_origin)
    if quantile is None:
        return float(drives_s @ shares) + scenario.decision_interval_s / 2
    return (
        float(np.quantile(drives_s, quantile, weights=shares, method="inverted_cdf")) + scenario.decision_interval_s / 2
    )


def charge_limit(scenario: Scenario, judge: Judge) -> str:
    """Return a sentence for the user if the batteries are what limits this fleet, and an empty string otherwise.

    A fleet that is just large enough may not show its bottleneck, so a somewhat smaller fleet is tried too.
    """
    if scenario.battery is None:
        return ""
    note = "trying it without batteries"
    fewer = max(round(SMALLER_FLEET_RATIO * scenario.n_vehicles), judge.conditions.fewest_vehicles)
    for fleet in (scenario, scenario.replace(n_vehicles=fewer)):
        unlimited = [one.replace(battery=None, station_plugs=None) for one in judge.conditions.scenarios(fleet)]
        wait_s = max(result.mean() for result in judge.play(fleet, note))
        unlimited_s = max(result.mean() for result in judge.trials.play(unlimited, "history", note))
        if wait_s > _CHARGE_LIMITED_RATIO * unlimited_s:
            return (
                f"Charge limits this fleet: on history, {fleet.n_vehicles:,} vehicles give a mean wait of {wait_s:.0f} "
                f"s, and would give {unlimited_s:.0f} s with unlimited range. Larger batteries, faster chargers or "
                "more plugs may serve in place of vehicles."
            )
    return ""


def _below_floor_error(scenarios: list[Scenario], target: Target, reached: str = "") -> InputError:
    """Return the error for a target below the floor. ``reached`` is a sentence on the best wait that was found."""
    scenario = max(scenarios, key=lambda one: floor_s(one, target.quantile))
    interval_s = scenario.decision_interval_s
    interval = f", and decisions come only every {interval_s:g} s" if interval_s else ""
    return InputError(
        f"No fleet reaches {target}. {reached}The floor is about {floor_s(scenario, target.quantile):.0f} s: a vehicle "
        f"must still drive from the nearest of the {scenario.n_stations:,} stations{interval}. Raise --target-wait, or "
        "allow more stations with --max-stations."
    )


def _unreachable_error(scenario: Scenario, judge: Judge, target: Target, is_full: bool) -> InputError:
    """Return the error that explains why this fleet, the largest that was tried, misses the target."""
    results = judge.play(scenario, "")
    wait_s = max(map(target.wait_of, results))
    fleet = f"With {scenario.n_vehicles:,} vehicles{', all that the stations hold,' if is_full else ''}"
    if wait_s <= target.wait_s and (cancelled := max(map(cancelled_share, results))):
        advice = "Raise patience_s, lower --share" if target.share else "Allow more with --max-cancelled"
        return InputError(
            f"No fleet keeps enough customers from giving up. {fleet} the wait meets the target, but {cancelled:.0%} "
            f"give up. {advice}, or allow more stations with --max-stations."
        )
    if limit := charge_limit(scenario, judge):
        return InputError(f"No fleet reaches {target}. {limit}")
    return _below_floor_error(judge.conditions.scenarios(scenario), target, f"{fleet} that takes {wait_s:.0f} s. ")


def smallest_fleet(build: Builder, first: int, room: int, judge: Judge, target: Target) -> int:
    """Return the smallest fleet that meets the target on history, or raise an `InputError` that says why none does.

    ``build`` makes the scenario for a number of vehicles, and the search starts at ``first``. It gives up at ``room``,
    which is what the stations hold, or when many more vehicles no longer help a wait that is near the floor.
    """
    scenarios = judge.conditions.scenarios(build(min(first, room)))
    floor = max(floor_s(scenario, target.quantile) for scenario in scenarios)
    if target.wait_s < 0.95 * floor:
        raise _below_floor_error(scenarios, target)
    strains: dict[float, float] = {}

    def strain_of(count: float) -> float:
        candidate = build(int(count))
        results = judge.play(candidate, f"trying {candidate.n_vehicles:,} vehicles")
        strains[count] = target.strain(*results)
        smaller = [strain for fewer, strain in strains.items() if _MUCH_LARGER_RATIO * fewer <= count]
        has_stalled = min(strains.values()) > 1 and smaller and strains[count] > _STALLED_RATIO * smaller[-1]
        if has_stalled and max(map(target.wait_of, results)) < _NEAR_FLOOR_RATIO * floor:
            raise _unreachable_error(candidate, judge, target, is_full=False)
        if strains[count] <= 1:
            judge.on_success(candidate, results[0])
        return strains[count]

    most = min(room, 64 * first + 100)
    if found := find_boundary(strain_of, first, judge.conditions.fewest_vehicles, most, PRECISION):
        return int(found.enough)
    raise _unreachable_error(build(most), judge, target, is_full=most == room)
