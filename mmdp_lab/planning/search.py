"""This module runs the steps of a plan: it sites the stations, and sizes the fleet, its batteries and its plugs."""

import bisect
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from mmdp_gym import InputError, Scenario
from mmdp_gym.world.demand import DAY_S
from mmdp_gym.world.limits import MAX_VEHICLES
from mmdp_gym.world.scenario import service_s
from mmdp_lab.planning.conditions import Conditions
from mmdp_lab.planning.plugs import with_ample_plugs, with_fewest_plugs
from mmdp_lab.planning.sites import Layout, Sites
from mmdp_lab.planning.siting import improve_layout, initial_layouts
from mmdp_lab.planning.sizing import Builder, Judge, smallest_fleet
from mmdp_lab.planning.trials import Trials
from mmdp_lab.results.plan_text import equipment
from mmdp_lab.results.plans import figures
from mmdp_lab.results.result import Result
from mmdp_lab.results.targets import Target

_NEAR_BEST_RATIO = 1.02  # fewer stations are preferred at up to this multiple of the best wait; set by hand
_FLEET_FOR_FEWER_PLUGS = 1.1  # a fleet this much larger may save more in plugs than it costs; set by hand


def _room(scenario: Scenario, conditions: Conditions) -> int:
    """Return the largest fleet that the scenario's stations hold under every condition."""

    def is_too_large(count: int) -> bool:
        try:
            conditions.scenarios(scenario.replace(n_vehicles=count))
        except InputError:
            return True
        return False

    return bisect.bisect_left(range(MAX_VEHICLES + 1), True, scenario.n_vehicles, key=is_too_large) - 1


class Search:
    """A search holds the best plan so far, which `site` and then `equip` or `choose_battery` improve.

    Without a ``target``, the fleet keeps the size ``n_vehicles``. With ``sizes_plugs``, every station has ample plugs
    until the fleet is sized. ``announce`` gets a sentence whenever a better plan has been found.

    Attributes
    ----------
    judge
        What simulates the candidates.
    room
        The largest fleet that the plan's stations hold.
    by_stations
        For the report, the figures of each number of stations that was tried.
    by_battery
        For each size of battery that was tried, its plan, or a text that says why it has none.
    """

    def __init__(
        self,
        scenario: Scenario,
        trials: Trials,
        conditions: Conditions,
        target: Target | None,
        n_vehicles: int,
        sizes_plugs: bool,
        announce: Callable[[str], None],
    ) -> None:
        self.judge = Judge(trials, conditions, self._note_success)
        self.room = _room(scenario, conditions)
        self.by_stations: list[dict[str, Any]] = []
        self.by_battery: dict[float, Scenario | str] = {}
        self._scenario = scenario
        self._target = target
        self._n_vehicles = n_vehicles
        self._sizes_plugs = sizes_plugs
        self._announce = announce
        self._build: Builder = lambda count: scenario.replace(n_vehicles=count)
        self._best_rank: tuple[float, ...] = (math.inf,)

    def _note_success(self, candidate: Scenario, result: Result) -> None:
        """Announce a candidate that meets the target, if it is cheaper or smaller than those before it."""
        n_plugs = 0 if candidate.station_plugs is None else int(candidate.station_plugs.sum())
        rank = (result.mean("cost") if candidate.prices else 0, candidate.n_vehicles, n_plugs)
        if rank < self._best_rank:
            self._best_rank = rank
            text = equipment(candidate)
            if self._sizes_plugs and candidate == with_ample_plugs(candidate):
                text = f"{equipment(candidate.replace(station_plugs=None))}, with plugs still to be sized"
            self._announce(f"Best so far: {text}.")

    def with_fleet(self, count: int, build: Builder | None = None) -> Scenario:
        """Return the stations so far with ``count`` vehicles. ``build`` makes the scenario on other stations."""
        scenario = (build or self._build)(count)
        return with_ample_plugs(scenario) if self._sizes_plugs else scenario

    def _sized(self, build: Builder) -> Scenario:
        """Return the scenario with the smallest fleet that meets the target, if there is a target."""
        with_fleet = partial(self.with_fleet, build=build)
        if self._target:
            self._n_vehicles = smallest_fleet(with_fleet, self._n_vehicles, self.room, self.judge, self._target)
        return with_fleet(self._n_vehicles)

    def _cost(self, scenario: Scenario) -> float:
        """Return the mean cost of an episode of history, at the scenario's prices."""
        return self.judge.trials.play([scenario], "history", "pricing")[0].mean("cost")

    def _cheapest_layout(self, sites: Sites, layouts: list[Layout]) -> Layout:
        """Return the layout that costs least with the smallest fleet that it needs, and adopt that fleet."""
        sized = {}
        for k, layout in reversed(list(enumerate(layouts))):
            try:
                sized[k] = self._sized(partial(sites.scenario, layout))
            except InputError:  # no fleet meets the target from so few stations
                if k == 0 and not sized:
                    raise
        # Ample plugs are no part of the final plan, and would count against every further station.
        priced = {k: self._cost(one) - self._ample_plug_cost(one) for k, one in sized.items()}
        best = min(priced, key=priced.__getitem__)
        self._n_vehicles = sized[best].n_vehicles
        return layouts[best]

    def _ample_plug_cost(self, scenario: Scenario) -> float:
        if not (self._sizes_plugs and scenario.prices):
            return 0.0
        return scenario.prices.plug_day * scenario.n_vehicles * scenario.n_stations * service_s(scenario) / DAY_S

    def site(self, sites: Sites, most: int) -> None:
        """Choose the places of at most ``most`` stations.

        The candidates are k-medians layouts of several sizes, and the present stations if they are allowed. With prices
        and a target, the cheapest candidate wins. Otherwise the smallest one wins whose wait is close to the best. The
        winner is then improved by simulation.
        """
        layouts = initial_layouts(sites, most, self._n_vehicles)
        present = self._scenario.stations.astype(np.int64)
        tried = list(layouts)
        if len(present) <= most and np.isin(present, sites.nodes).all() and np.isin(sites.pinned, present).all():
            tried.append(np.r_[sites.pinned, np.setdiff1d(present, sites.pinned)])
        if not tried:
            raise InputError(
                f"With {most} of these sites, no layout was found on which a battery lasts the longest job and every "
                "outage leaves a station open. Raise --max-stations, or the battery's capacity_kwh."
            )
        self.room = MAX_VEHICLES  # the capacity of a new layout grows with the fleet
        self._sized(partial(sites.scenario, (layouts or tried)[-1]))
        scenarios = [self.with_fleet(self._n_vehicles, partial(sites.scenario, layout)) for layout in tried]
        results = self.judge.trials.play(scenarios, "quick", "siting")
        self.by_stations = [{"n_stations": len(one)} | figures(r) for one, r in zip(layouts, results, strict=False)]
        if self._target and self._scenario.prices:
            best = self._cheapest_layout(sites, tried)
        else:
            waits_s = [result.mean("score_s" if self._scenario.patience_s else "wait_time_s") for result in results]
            near_best = [k for k, wait_s in enumerate(waits_s) if wait_s <= _NEAR_BEST_RATIO * min(waits_s)]
            best = tried[min(near_best, key=lambda k: (len(tried[k]), waits_s[k]))]
        self._build = partial(sites.scenario, improve_layout(sites, self.judge.trials, best, self._n_vehicles))

    def equip(self, build: Builder | None = None) -> Scenario:
        """Size the fleet and then its plugs, and return the plan.

        With prices and a target, a slightly larger fleet is tried too, if the plugs that it might save would pay for
        it.
        """
        build = build or self._build
        sized = self._sized(build)
        if not self._sizes_plugs:
            return sized
        best = with_fewest_plugs(sized, self.judge, self._target) or sized
        prices = sized.prices
        larger = int(_FLEET_FOR_FEWER_PLUGS * sized.n_vehicles) + 1
        if self._target and prices and prices.plug_day and best.station_plugs is not None and larger <= self.room:
            most = best.station_plugs.sum() - (larger - sized.n_vehicles) * prices.vehicle_day / prices.plug_day
            if most >= 1 and (other := with_fewest_plugs(build(larger), self.judge, self._target, int(most))):
                return min(best, other, key=self._cost)
        return best

    def choose_battery(self, sizes_kwh: Sequence[float]) -> Scenario:
        """Equip a plan for each size of battery, and return the cheapest."""
        for size_kwh in sorted(sizes_kwh, reverse=True):
            try:
                self.by_battery[size_kwh] = self.equip(partial(self._with_battery, size_kwh))
            except InputError as error:
                if not self.by_battery:  # No smaller battery would do better.
                    raise
                self.by_battery[size_kwh] = str(error)
        return min((plan for plan in self.by_battery.values() if isinstance(plan, Scenario)), key=self._cost)

    def _with_battery(self, size_kwh: float, count: int) -> Scenario:
        return self._build(count).replace(**{"battery.capacity_kwh": size_kwh})
