"""This module runs the steps of a plan: it sites the stations, sizes the fleet, and then sizes the plugs."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.world.limits import MAX_VEHICLES
from mmdp_lab.planning.plugs import with_ample_plugs, with_fewest_plugs
from mmdp_lab.planning.sites import Layout, Sites
from mmdp_lab.planning.siting import improve_layout, initial_layouts
from mmdp_lab.planning.sizing import Builder, Conditions, Target, smallest_fleet
from mmdp_lab.results.plans import figures
from mmdp_lab.results.result import Result

_NEAR_BEST_RATIO = 1.02  # fewer stations are preferred at up to this multiple of the best wait; set by hand
_LARGER_FLEET_RATIO = 1.1  # set by hand


class Search:
    """A search holds the best plan so far, which `site`, `size` and `size_plugs` improve in this order.

    Without a ``target``, the fleet keeps the size ``n_vehicles``. With ``sizes_plugs``, every station has ample plugs
    until `size_plugs` has been called.

    Attributes
    ----------
    n_vehicles
        The size of the fleet in the best plan so far.
    by_stations
        For the report, the figures of each number of stations that `site` tried.
    """

    def __init__(
        self, scenario: Scenario, demands: Conditions, target: Target | None, n_vehicles: int, sizes_plugs: bool
    ) -> None:
        self._demands = demands
        self._trials = demands.trials
        self._target = target
        self._sizes_plugs = sizes_plugs
        self._scenario = scenario
        self._build: Builder = lambda count: scenario.replace(n_vehicles=count)
        self._plugs: NDArray[np.int32] | None = None
        self.n_vehicles = n_vehicles
        capacity = scenario.station_capacity
        self._max_vehicles = MAX_VEHICLES if capacity is None else int(capacity.sum())
        self.by_stations: list[dict[str, Any]] = []

    def with_fleet(self, count: int, build: Builder | None = None) -> Scenario:
        """Return the plan so far with ``count`` vehicles. ``build`` makes it on other stations than the plan's."""
        scenario = (build or self._build)(count)
        if self._plugs is not None:
            return scenario.replace(station_plugs=self._plugs)
        return with_ample_plugs(scenario) if self._sizes_plugs else scenario

    def smallest(self, target: Target, build: Builder | None = None, kind: str = "history") -> int:
        """Return the smallest fleet that meets the target in trials of this ``kind``, without changing the plan."""
        with_fleet = partial(self.with_fleet, build=build)
        return smallest_fleet(with_fleet, self.n_vehicles, self._max_vehicles, self._demands, target, kind)

    def size(self) -> None:
        """Set the fleet to the smallest that meets the target, if there is a target."""
        if self._target:
            self.n_vehicles = self.smallest(self._target)

    def _cost(self, scenario: Scenario) -> float:
        """Return the mean cost of an episode of history, at the scenario's prices."""
        return self._trials.play([scenario], "history", "pricing")[0].mean("cost")

    def _choose_cheapest(self, sites: Sites, layouts: list[Layout], target: Target) -> Layout:
        """Return the layout that costs least with the smallest fleet that it needs, and adopt that fleet."""
        costs = {}
        for k, layout in enumerate(layouts):
            build = partial(sites.scenario, layout)
            try:
                count = self.smallest(target, build)
            except InputError:  # no fleet meets the target from so few stations
                continue
            costs[k] = self._cost(self.with_fleet(count, build)), count
        best = min(costs, key=costs.__getitem__)
        self.n_vehicles = costs[best][1]
        return layouts[best]

    def site(self, sites: Sites, most: int) -> None:
        """Choose the places of at most ``most`` stations.

        The candidates are k-medians layouts of several sizes, and the present stations if they are allowed. With prices
        and a target, the cheapest candidate wins. Otherwise the smallest one wins whose wait is close to the best. The
        winner is then improved by simulation.
        """
        layouts = initial_layouts(sites, most, self.n_vehicles)
        present = self._scenario.stations.astype(np.int64)
        tried = list(layouts)
        if len(present) <= most and np.isin(present, sites.nodes).all() and np.isin(sites.pinned, present).all():
            tried.append(np.r_[sites.pinned, np.setdiff1d(present, sites.pinned)])
        if not tried:
            raise InputError(
                f"With {most} of these sites, no layout was found on which a battery lasts the longest job. "
                "Raise --max-stations, or the battery's capacity_kwh."
            )
        self._max_vehicles = MAX_VEHICLES  # the capacity of a new layout grows with the fleet
        self._build = partial(sites.scenario, (layouts or tried)[-1])
        self.size()
        scenarios = [self.with_fleet(self.n_vehicles, partial(sites.scenario, layout)) for layout in tried]
        results = self._trials.play(scenarios, "quick", "siting")
        self.by_stations = [{"n_stations": len(one)} | figures(r) for one, r in zip(layouts, results, strict=False)]
        if self._target and self._scenario.prices:
            best = self._choose_cheapest(sites, tried, self._target)
        else:
            waits_s = [result.mean("score_s" if self._scenario.patience_s else "wait_time_s") for result in results]
            near_best = [k for k, wait_s in enumerate(waits_s) if wait_s <= _NEAR_BEST_RATIO * min(waits_s)]
            best = tried[min(near_best, key=lambda k: (len(tried[k]), waits_s[k]))]
        self._build = partial(sites.scenario, improve_layout(sites, self._trials, best, self.n_vehicles))

    def size_plugs(self) -> None:
        """Choose the fewest plugs that are enough.

        With prices and a target, a slightly larger fleet is tried too, because it may need fewer plugs and cost less.
        """
        counts = [self.n_vehicles]
        if self._target and self._scenario.prices:
            counts.append(min(int(_LARGER_FLEET_RATIO * self.n_vehicles) + 1, self._max_vehicles))
        scenarios = [with_fewest_plugs(self.with_fleet(count), self._demands, self._target) for count in counts]
        best = min(scenarios, key=self._cost) if len(scenarios) > 1 else scenarios[0]
        self.n_vehicles = best.n_vehicles
        self._plugs = best.station_plugs

    def curve(self, shares: Iterable[float], kind: str, note: str) -> dict[int, Result]:
        """Simulate fleets that are ``shares`` times the plan's, and return their results by the number of vehicles."""
        scenarios = {}
        for count in sorted({int(np.clip(round(share * self.n_vehicles), 1, self._max_vehicles)) for share in shares}):
            try:
                scenarios[count] = self.with_fleet(count)
            except InputError:  # an outage takes more vehicles than this fleet has
                if count == self.n_vehicles:
                    raise
        return dict(zip(scenarios, self._trials.play(list(scenarios.values()), kind, note), strict=True))
