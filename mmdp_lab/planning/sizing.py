"""This module finds the smallest fleet that meets a target for the wait, or explains why no fleet does.

The floor is the wait that even an unlimited fleet would have. The constants of the search are set by hand.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.engine import AreaTables
from mmdp_gym.world.limits import MAX_VEHICLES
from mmdp_gym.world.traffic import hourly_travel_factors
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.result import Result, cancelled_share

Builder = Callable[[int], Scenario]  # makes a scenario with a given number of vehicles
MAX_CANCELLED = 0.05  # the default share of the customers that may give up
_GROWTH = 1.3  # the factor of the first step up, and of the largest step down
_PRECISION = 0.02
_STALLED_RATIO = 0.99  # a larger fleet that keeps this share of the wait has stopped helping
_NEAR_FLOOR_RATIO = 1.5
_CHARGE_LIMITED_RATIO = 1.25  # charge is the bottleneck if the wait is this many times that without batteries
_SMALLER_FLEET_RATIO = 0.85


class Target(NamedTuple):
    """A target says how well a fleet must serve its customers.

    Attributes
    ----------
    wait_s
        The longest acceptable value of the metric, in seconds.
    metric
        ``"wait_time_s"`` for the mean wait, or ``"wait_time_p95_s"`` for its 95th percentile.
    max_cancelled
        The share of the customers that may give up. Without this limit, losing customers would shorten the wait.
    """

    wait_s: float
    metric: str
    max_cancelled: float = MAX_CANCELLED

    @property
    def name(self) -> str:
        return "mean wait" if self.metric == "wait_time_s" else "95th percentile of the wait"

    def met_by(self, *results: Result) -> bool:
        return all(
            one.mean(self.metric) <= self.wait_s and cancelled_share(one) <= self.max_cancelled for one in results
        )


class Conditions(NamedTuple):
    """This class simulates a candidate plan under all the conditions in which the plan must meet its target.

    Attributes
    ----------
    trials
        The simulator of candidates.
    what_ifs
        The changes to the scenario that make each further condition, by label.
    """

    trials: Trials
    what_ifs: dict[str, dict[str, Any]]

    def scenarios(self, scenario: Scenario) -> list[Scenario]:
        """Return the scenario as it is, followed by the scenario under each what-if."""
        return [scenario, *(scenario.replace(**changes) for changes in self.what_ifs.values())]

    def play(self, scenario: Scenario, note: str, kind: str = "history") -> list[Result]:
        """Return a result for each of `scenarios`. ``note`` and ``kind`` are as in `Trials.play`."""
        return self.trials.play(self.scenarios(scenario), kind, note)


def floor_s(scenario: Scenario, metric: str) -> float:
    """Estimate the wait's ``metric`` if a vehicle always stood ready at every station.

    A customer still waits for the drive from the nearest station, and on average for half a decision interval.
    """
    demand = scenario.demand
    travel_factor = np.average(hourly_travel_factors(scenario.traffic), weights=demand.request_rates[demand.week])
    nearest_s = travel_factor / scenario.speed_scale * AreaTables(scenario).drives_from_stations_s().min(axis=0)
    drives_s = np.minimum(nearest_s, scenario.patience_s or np.inf)
    shares = demand.overall(demand.p_origin)
    is_mean = metric == "wait_time_s"
    drive_s = drives_s @ shares if is_mean else np.quantile(drives_s, 0.95, weights=shares, method="inverted_cdf")
    return float(drive_s) + scenario.decision_interval_s / 2


def charge_limit(scenario: Scenario, demands: Conditions) -> str:
    """Return a sentence for the user if the batteries are what limits this fleet, and an empty string otherwise.

    A fleet that is just large enough may not show its bottleneck, so a somewhat smaller fleet is tried too.
    """
    if scenario.battery is None:
        return ""
    note = "trying it without batteries"
    fewer = max(int(_SMALLER_FLEET_RATIO * scenario.n_vehicles), _fewest_for_outages(demands.scenarios(scenario)), 1)
    for fleet in (scenario, scenario.replace(n_vehicles=fewer)):
        unlimited = [one.replace(battery=None, station_plugs=None) for one in demands.scenarios(fleet)]
        wait_s = max(result.mean() for result in demands.play(fleet, note))
        unlimited_s = max(result.mean() for result in demands.trials.play(unlimited, "history", note))
        if wait_s > _CHARGE_LIMITED_RATIO * unlimited_s:
            return (
                f"Charge limits this fleet: with unlimited range, {fleet.n_vehicles:,} vehicles would wait "
                f"{unlimited_s:.0f} s and not {wait_s:.0f} s. Larger batteries, faster chargers or more plugs may "
                "serve in place of vehicles."
            )
    return ""


def _below_floor_error(scenarios: list[Scenario], target: Target, reached: str = "") -> InputError:
    """Return the error for a target below the floor. ``reached`` is a sentence on the best wait that was found."""
    scenario = max(scenarios, key=lambda one: floor_s(one, target.metric))
    interval_s = scenario.decision_interval_s
    interval = f", and decisions come only every {interval_s:g} s" if interval_s else ""
    return InputError(
        f"No fleet reaches a {target.name} of {target.wait_s:g} s. {reached}The floor is about "
        f"{floor_s(scenario, target.metric):.0f} s: a vehicle must still drive from the nearest of the "
        f"{scenario.n_stations:,} stations{interval}. Raise --target-wait, or allow more stations with --max-stations."
    )


def _unreachable_error(scenario: Scenario, demands: Conditions, target: Target, is_full: bool) -> InputError:
    """Return the error that explains why this fleet, the largest that was tried, misses the target."""
    results = demands.play(scenario, "")
    wait_s = max(result.mean(target.metric) for result in results)
    fleet = f"With {scenario.n_vehicles:,} vehicles{', all that the stations hold,' if is_full else ''}"
    if wait_s <= target.wait_s:
        return InputError(
            f"No fleet keeps the customers who give up under {target.max_cancelled:.0%}. {fleet} the wait meets the "
            f"target, but {max(map(cancelled_share, results)):.0%} give up. Allow more with --max-cancelled, or more "
            "stations with --max-stations."
        )
    if limit := charge_limit(scenario, demands):
        return InputError(f"No fleet reaches a {target.name} of {target.wait_s:g} s. {limit}")
    return _below_floor_error(demands.scenarios(scenario), target, f"{fleet} it is {wait_s:.0f} s. ")


def smallest_count(is_enough: Callable[[int], bool], failing: int, enough: int) -> int:
    """Find the smallest count that is enough by bisection, to within 1 or 2%, whichever is more.

    ``failing`` is a count that is known to be too small, and ``enough`` is one that is known to be enough.
    """
    while enough - failing > max(1, _PRECISION * enough):
        count = max((failing + enough) // 2, int(enough / _GROWTH))  # a count that is far too small is slow to simulate
        if is_enough(count):
            enough = count
        else:
            failing = count
    return enough


def _fewest_for_outages(scenarios: list[Scenario]) -> int:
    """Return the smallest fleet that has all the vehicles which the scenarios' outages take."""
    chosen = [outage.vehicles for scenario in scenarios for outage in scenario.outages]
    return max((own if isinstance(own, int) else max(own, default=-1) + 1 for own in chosen), default=0)


def smallest_fleet(build: Builder, first: int, most: int, demands: Conditions, target: Target, kind: str) -> int:
    """Return the smallest fleet that meets the target, or raise an `InputError` that says why none does.

    ``build`` makes the scenario for a number of vehicles. The fleet grows from ``first`` in ever larger steps until it
    meets the target, and bisection follows. The search gives up at ``most``, which is what the stations hold, or when
    more vehicles no longer shorten a wait that is near the floor.
    """
    scenarios = demands.scenarios(build(first))
    floor = max(floor_s(scenario, target.metric) for scenario in scenarios)
    if target.wait_s < 0.95 * floor:
        raise _below_floor_error(scenarios, target)

    def play(count: int) -> list[Result]:
        return demands.play(build(count), f"trying {count:,} vehicles", kind)

    def wait_s(count: int) -> float:
        return max(result.mean(target.metric) for result in play(count))

    failing = 0
    enough = first
    most = min(most, MAX_VEHICLES)
    growth = _GROWTH
    while not target.met_by(*play(enough)):
        stalled = failing > 0 and _STALLED_RATIO * wait_s(failing) < wait_s(enough) < _NEAR_FLOOR_RATIO * floor
        if enough == most or stalled or enough > 64 * first + 100:
            raise _unreachable_error(build(enough), demands, target, enough == most)
        failing = enough
        enough = min(int(growth * enough) + 1, most)
        growth = min(1.15 * growth, 2)
    failing = max(failing, _fewest_for_outages(scenarios))
    return smallest_count(lambda count: target.met_by(*play(count)), failing, enough)
