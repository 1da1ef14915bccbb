"""The smallest fleet that meets a target."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.engine import AreaTables
from mmdp_gym.world.limits import MAX_VEHICLES
from mmdp_gym.world.traffic import hourly_travel_factors
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.result import Result, lost_share

MOST_LOST = 0.05  # of the requests may cancel: a wait that is cut short by giving up meets no target
_GROWTH = 1.3
_PRECISION = 0.02  # of a large count
_STALLED = 0.99  # a larger fleet that keeps this much of the wait, near the floor, will not get there
_NEAR_FLOOR = 1.5
_LIMITED_BY_CHARGE = 1.25  # the wait over that without batteries
_FEWER = 0.85  # a fleet that is just large enough shows what holds it back only when it is smaller


class Target(NamedTuple):
    wait_s: float
    metric: str
    max_cancelled: float = MOST_LOST

    @property
    def name(self) -> str:
        return "mean wait" if self.metric == "wait_time_s" else "95th percentile of the wait"

    def met_by(self, *results: Result) -> bool:
        return all(one.mean(self.metric) <= self.wait_s and lost_share(one) <= self.max_cancelled for one in results)


class Demands(NamedTuple):
    """Plays a candidate as it is, and under each what-if that it must survive."""

    trials: Trials
    what_ifs: dict[str, dict[str, Any]]

    def worlds(self, world: Scenario) -> list[Scenario]:
        return [world, *(world.replace(**changes) for changes in self.what_ifs.values())]

    def play(self, world: Scenario, note: str, kind: str = "history") -> list[Result]:
        return self.trials.play(self.worlds(world), kind, note)


def floor_s(world: Scenario, metric: str) -> float:
    """The wait with a vehicle always standing at every station: the drive from the nearest, and the next decision."""
    demand = world.demand
    pace = (
        np.average(hourly_travel_factors(world.traffic), weights=demand.request_rates[demand.week]) / world.speed_scale
    )
    drives_s = np.minimum(pace * AreaTables(world).from_stations_s.min(axis=0), world.patience_s or np.inf)
    shares = demand.overall(demand.p_origin)
    if metric == "wait_time_s":
        return float(drives_s @ shares) + world.decision_interval_s / 2
    return float(np.quantile(drives_s, 0.95, weights=shares, method="inverted_cdf")) + world.decision_interval_s / 2


def charge_limit(world: Scenario, demands: Demands) -> str:
    """A sentence if the batteries are what holds this fleet back."""
    if world.battery is None:
        return ""
    note = "trying it without batteries"
    fewer = max(int(_FEWER * world.n_vehicles), _fewest_for_outages(demands.worlds(world)), 1)
    for fleet in (world, world.replace(n_vehicles=fewer)):
        free = [one.replace(battery=None, station_plugs=None) for one in demands.worlds(fleet)]
        wait_s = max(result.mean() for result in demands.play(fleet, note))
        free_s = max(result.mean() for result in demands.trials.play(free, "history", note))
        if wait_s > _LIMITED_BY_CHARGE * free_s:
            return (
                f"Charge limits this fleet: with unlimited range, {fleet.n_vehicles:,} vehicles would wait "
                f"{free_s:.0f} s and not {wait_s:.0f} s. Larger batteries, faster chargers or more plugs may serve "
                "in place of vehicles."
            )
    return ""


def _below_floor(worlds: list[Scenario], target: Target, reached: str = "") -> InputError:
    world = max(worlds, key=lambda one: floor_s(one, target.metric))
    interval = f", and decisions come only every {world.decision_interval_s:g} s" if world.decision_interval_s else ""
    return InputError(
        f"No fleet reaches a {target.name} of {target.wait_s:g} s. {reached}The floor is about "
        f"{floor_s(world, target.metric):.0f} s: a vehicle must still drive from the nearest of the "
        f"{world.n_stations:,} stations{interval}. Raise --target-wait, or allow more stations with --max-stations."
    )


def _out_of_reach(world: Scenario, demands: Demands, target: Target, is_full: bool) -> InputError:
    results = demands.play(world, "")
    wait_s = max(result.mean(target.metric) for result in results)
    fleet = f"With {world.n_vehicles:,} vehicles{', all that the stations hold,' if is_full else ''}"
    if wait_s <= target.wait_s:
        return InputError(
            f"No fleet keeps the customers who give up under {target.max_cancelled:.0%}. {fleet} the wait meets the "
            f"target, but {max(map(lost_share, results)):.0%} give up. Allow more with --max-cancelled, or more "
            "stations with --max-stations."
        )
    if limit := charge_limit(world, demands):
        return InputError(f"No fleet reaches a {target.name} of {target.wait_s:g} s. {limit}")
    return _below_floor(demands.worlds(world), target, f"{fleet} it is {wait_s:.0f} s. ")


def fewest(is_enough: Callable[[int], bool], failing: int, enough: int) -> int:
    """By bisection, to within one or 2%."""
    while enough - failing > max(1, _PRECISION * enough):
        count = max((failing + enough) // 2, int(enough / _GROWTH))  # far too few are slow to simulate
        if is_enough(count):
            enough = count
        else:
            failing = count
    return enough


def _fewest_for_outages(worlds: list[Scenario]) -> int:
    chosen = [outage.vehicles for world in worlds for outage in world.outages]
    return max((own if isinstance(own, int) else max(own, default=-1) + 1 for own in chosen), default=0)


def smallest_fleet(
    with_fleet: Callable[[int], Scenario],
    first: int,
    most: int,
    demands: Demands,
    target: Target,
    kind: str = "history",
) -> int:
    """``most`` is what the stations hold."""
    worlds = demands.worlds(with_fleet(first))
    floor = max(floor_s(world, target.metric) for world in worlds)
    if target.wait_s < 0.95 * floor:
        raise _below_floor(worlds, target)

    def play(count: int) -> list[Result]:
        return demands.play(with_fleet(count), f"trying {count:,} vehicles", kind)

    def wait_s(count: int) -> float:
        return max(result.mean(target.metric) for result in play(count))

    failing = 0
    enough = first
    most = min(most, MAX_VEHICLES)
    growth = _GROWTH
    while not target.met_by(*play(enough)):
        stalled = failing and _STALLED * wait_s(failing) < wait_s(enough) < _NEAR_FLOOR * floor
        if enough == most or stalled or enough > 64 * first + 100:
            raise _out_of_reach(with_fleet(enough), demands, target, enough == most)
        failing = enough
        enough = min(int(growth * enough) + 1, most)
        growth = min(1.15 * growth, 2)
    return fewest(lambda count: target.met_by(*play(count)), max(failing, _fewest_for_outages(worlds)), enough)
