"""The course of a plan: its stations, then its fleet, then its plugs."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.world import limits
from mmdp_lab.planning.plugs import with_ample_plugs, with_fewest_plugs
from mmdp_lab.planning.sites import Sites
from mmdp_lab.planning.siting import first_layouts, improve
from mmdp_lab.planning.sizing import Demands, Target, smallest_fleet
from mmdp_lab.results.plans import figures
from mmdp_lab.results.result import Result

_AS_GOOD = 1.02  # fewer stations are preferred at up to this much of the best wait
_SPARE_VEHICLES = 1.1  # with prices, a fleet of this many times the smallest is tried too, since it needs fewer plugs


class Search:
    def __init__(
        self, world: Scenario, demands: Demands, target: Target | None, n_vehicles: int, sizes_plugs: bool
    ) -> None:
        self._demands = demands
        self._trials = demands.trials
        self._target = target
        self._sizes_plugs = sizes_plugs
        self._world = world
        self._build: Any = lambda count: world.replace(n_vehicles=count)
        self._plugs: NDArray[np.int32] | None = None
        self.n_vehicles = n_vehicles
        self.most_vehicles = (
            limits.MAX_VEHICLES if world.station_capacity is None else int(world.station_capacity.sum())
        )
        self.by_stations: list[dict[str, Any]] = []

    def with_fleet(self, count: int, build: Any = None) -> Scenario:
        world = (build or self._build)(count)
        if self._plugs is not None:
            return world.replace(station_plugs=self._plugs)
        return with_ample_plugs(world) if self._sizes_plugs else world

    def smallest(self, target: Target, build: Any = None, kind: str = "history") -> int:
        with_fleet = partial(self.with_fleet, build=build)
        return smallest_fleet(with_fleet, self.n_vehicles, self.most_vehicles, self._demands, target, kind)

    def size(self) -> None:
        if self._target:
            self.n_vehicles = self.smallest(self._target)

    def _cost(self, world: Scenario) -> float:
        return self._trials.play([world], "history", "pricing")[0].mean("cost")

    def _cheapest(self, sites: Sites, layouts: list[Any], target: Target) -> Any:
        """Each layout with the smallest fleet that it needs."""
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
        layouts = first_layouts(sites, most, self.n_vehicles)
        present = self._world.stations.astype(np.int64)
        tried = list(layouts)
        if len(present) <= most and np.isin(present, sites.nodes).all() and np.isin(sites.pinned, present).all():
            tried.append(np.r_[sites.pinned, np.setdiff1d(present, sites.pinned)])
        if not tried:
            raise InputError(
                f"With {most} of these sites, no layout was found on which a battery lasts the longest job. "
                "Raise --max-stations, or the battery's capacity_kwh."
            )
        self.most_vehicles = limits.MAX_VEHICLES
        self._build = partial(sites.scenario, (layouts or tried)[-1])
        self.size()
        worlds = [self.with_fleet(self.n_vehicles, partial(sites.scenario, layout)) for layout in tried]
        results = self._trials.play(worlds, "quick", "siting")
        self.by_stations = [{"n_stations": len(one)} | figures(r) for one, r in zip(layouts, results, strict=False)]
        if self._target and self._world.prices:
            best = self._cheapest(sites, tried, self._target)
        else:
            waits_s = [result.mean("score_s" if self._world.patience_s else "wait_time_s") for result in results]
            as_good = [k for k, wait_s in enumerate(waits_s) if wait_s <= _AS_GOOD * min(waits_s)]
            best = tried[min(as_good, key=lambda k: (len(tried[k]), waits_s[k]))]
        self._build = partial(sites.scenario, improve(sites, self._trials, best, self.n_vehicles))

    def size_plugs(self) -> None:
        counts = [self.n_vehicles]
        if self._target and self._world.prices:
            counts.append(min(int(_SPARE_VEHICLES * self.n_vehicles) + 1, self.most_vehicles))
        worlds = [with_fewest_plugs(self.with_fleet(count), self._demands, self._target) for count in counts]
        best = min(worlds, key=self._cost) if len(worlds) > 1 else worlds[0]
        self.n_vehicles = best.n_vehicles
        self._plugs = best.station_plugs

    def curve(self, shares: Iterable[float], kind: str, note: str) -> dict[int, Result]:
        worlds = {}
        for count in sorted({int(np.clip(round(share * self.n_vehicles), 1, self.most_vehicles)) for share in shares}):
            try:
                worlds[count] = self.with_fleet(count)
            except InputError:  # an outage takes more vehicles than that
                if count == self.n_vehicles:
                    raise
        return dict(zip(worlds, self._trials.play(list(worlds.values()), kind, note), strict=True))
