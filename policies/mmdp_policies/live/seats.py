"""A policy for a fleet whose size changes, and each vehicle's row in its observation."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.aliases import PolicyLike
from mmdp_gym.engine import MAX_VEHICLES, AreaTables, observation_space
from mmdp_policies.dispatchers.base import Dispatcher
from mmdp_policies.table import make_from_text

_GROWTH = 1.25
_LEAST_FILLED = 0.6
_KEPT_POLICIES = 6


class Seated(NamedTuple):
    policy: Any
    world: Scenario
    area: AreaTables
    keys: list[str]  # of its observation


class Seats:
    """A policy is made for a size, and serves somewhat smaller fleets with its other rows out of service."""

    def __init__(self, scenario: Scenario, policy: PolicyLike, options: dict[str, Any]) -> None:
        self._scenario = scenario
        self.most = np.inf
        self._make: Callable[[Scenario], Any] = lambda world: policy(world, **options)
        if isinstance(policy, str):
            self._make = lambda world: make_from_text(policy, world, **options)
        elif hasattr(policy, "predict") and not isinstance(policy, type):
            self._scenario = policy.scenario if isinstance(policy, Dispatcher) else scenario
            self._make = lambda _: policy
            self.most = self._scenario.n_vehicles
        elif not callable(policy):
            raise InputError(f"policy must be a name, a policy, or a function from a scenario to one, not {policy!r}.")
        self._for_size = lru_cache(maxsize=_KEPT_POLICIES)(self._seat)
        self._size = self._scenario.n_vehicles
        self._rows: dict[Any, int] = {}
        self.has_spare_rows = self.most < np.inf or getattr(self._for_size(self._size).policy, "_knows_outages", False)

    def _seat(self, size: int) -> Seated:
        capacity = self._scenario.station_capacity
        if capacity is not None and capacity.sum() < size:
            capacity = capacity + np.bincount(
                np.resize(np.flatnonzero(capacity), size - capacity.sum()), minlength=len(capacity)
            )
        window = self._scenario.window if size == self._scenario.n_vehicles else None
        world = self._scenario.replace(n_vehicles=size, station_capacity=capacity, window=window)
        return Seated(self._make(world), world, AreaTables(world), list(observation_space(world)))

    def _size_for(self, count: int) -> int:
        if not self.has_spare_rows:
            return count
        if self.most < np.inf or _LEAST_FILLED * self._size <= count <= self._size:
            return self._size
        usual = self._scenario.n_vehicles
        size = int(np.ceil(usual * _GROWTH ** np.ceil(np.log(count / usual) / np.log(_GROWTH)) - 1e-9))
        places = self._scenario.station_capacity
        return max(count, min(size, MAX_VEHICLES if places is None else int(places.sum())))

    def take(self, ids: list[Any]) -> tuple[Seated, NDArray[np.int64]]:
        """The policy, and each vehicle's row. It keeps its row for as long as it is in the snapshots."""
        size = self._size_for(len(ids))
        kept = {name: row for name in ids if (row := self._rows.get(name, size)) < size}
        spare = iter(sorted(set(range(size)).difference(kept.values())))
        self._rows = {name: kept[name] if name in kept else next(spare) for name in ids}
        self._size = size
        return self._for_size(size), np.array(list(self._rows.values()), np.int64)
