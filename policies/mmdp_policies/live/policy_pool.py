"""A policy is made for a fixed number of vehicles, and a real fleet's size changes. This module bridges the two."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.engine import MAX_VEHICLES, AreaTables, Observation, observation_space
from mmdp_policies.dispatchers.base import Dispatcher, Policy
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.live.snapshot import Id
from mmdp_policies.solvers.common.budget import Payer
from mmdp_policies.table import make_from_text

PolicySource = str | Policy | Callable[..., Policy]
# Making a policy is slow, so sizes come in steps of a quarter, and a policy serves until it is less than 60% filled.
_GROWTH = 1.25
_LEAST_FILLED = 0.6
_KEPT_POLICIES = 6


@dataclass
class SizedPolicy:
    """This is a policy for one size of fleet, with its scenario, its observation's keys, and what it has learned."""

    policy: Any
    world: Scenario
    area: AreaTables
    keys: list[str]
    state: EpisodeState = field(default_factory=lambda: EpisodeState(1))

    @property
    def takes_given_times(self) -> bool:
        return isinstance(self.policy, Dispatcher)

    @property
    def supports_outages(self) -> bool:
        return getattr(self.policy, "_supports_outages", False)

    @property
    def slowdown(self) -> float:
        """This is the factor that the policy has learned to put on the usual travel times."""
        return self.policy._estimated_slowdown(self.state) if self.takes_given_times else 1.0

    def act(self, seen: Observation) -> NDArray[np.int64]:
        """Ask the policy for a target for each of its rows."""
        keys = list(self.keys)
        if not (seen.vehicle_in_service.all() and seen.station_open.all()):
            keys += ["vehicle_in_service", "station_open"]
        if self.takes_given_times:  # A snapshot may tell more than the scenario's observations do.
            keys += ["customer_destination", "given_drives_s"] if seen.given_drives_s.size else ["customer_destination"]
        if getattr(self.policy.predict, "__func__", None) is Dispatcher.predict:
            batch, state = self.policy.predict({key: getattr(seen, key) for key in keys}, self.state)
            answer, self.state = batch[0], state or self.state
        else:  # A user's predict may take nothing but one observation.
            answer = self.policy.predict({key: getattr(seen, key)[0] for key in keys})
        actions = np.array(answer[0] if isinstance(answer, tuple) else answer)
        if actions.shape != (self.world.n_vehicles,) or actions.dtype.kind not in "iu" or (actions < 0).any():
            raise InputError(
                f"The policy must give a whole-number target for each of its {self.world.n_vehicles} vehicles."
            )
        return actions.astype(np.int64)


class PolicyPool:
    """This class keeps policies of several sizes, and gives each vehicle a row in the observation of the one in use.

    A policy that supports outages also serves a somewhat smaller fleet, with its spare rows out of service. The
    policies of all sizes share the budget of a paid solver.

    Attributes
    ----------
    most_vehicles
        The size of a policy that was given already made, and otherwise infinity.
    latest
        The policy of the last decision.
    has_spare_rows
        Whether one policy can serve fleets of several sizes.
    """

    def __init__(self, scenario: Scenario, policy: PolicySource, options: dict[str, Any]) -> None:
        self._scenario = scenario
        self.most_vehicles = np.inf
        self._make: Callable[[Scenario], Any]
        if isinstance(policy, str):
            self._make = lambda world: make_from_text(policy, world, **options)
        elif hasattr(policy, "predict") and not isinstance(policy, type):
            self._scenario = policy.scenario if isinstance(policy, Dispatcher) else scenario
            self._make = lambda _: policy
            self.most_vehicles = self._scenario.n_vehicles
        elif callable(policy):
            self._make = lambda world: policy(world, **options)
        else:
            raise InputError(f"policy must be a name, a policy, or a function from a scenario to one, not {policy!r}.")
        self._payer = Payer()
        self._for_size = lru_cache(maxsize=_KEPT_POLICIES)(self._make_sized)
        self._size = self._scenario.n_vehicles
        self._rows: dict[Id, int] = {}
        self.latest = self._for_size(self._size)
        self.has_spare_rows = self.most_vehicles < np.inf or self.latest.supports_outages

    def _make_sized(self, size: int) -> SizedPolicy:
        capacity = self._scenario.station_capacity
        if capacity is not None and capacity.sum() < size:  # A scenario needs a place for every vehicle.
            capacity = capacity + np.bincount(
                np.resize(np.flatnonzero(capacity), size - capacity.sum()), minlength=len(capacity)
            )
        window = self._scenario.window if size == self._scenario.n_vehicles else None
        world = self._scenario.replace(n_vehicles=size, station_capacity=capacity, window=window)
        with self._payer.paying():
            policy = self._make(world)
        return SizedPolicy(policy, world, AreaTables(world), list(observation_space(world)))

    def _size_for(self, count: int) -> int:
        if not self.has_spare_rows:
            return count
        if self.most_vehicles < np.inf or _LEAST_FILLED * self._size <= count <= self._size:
            return self._size
        usual = self._scenario.n_vehicles
        size = int(np.ceil(usual * _GROWTH ** np.ceil(np.log(count / usual) / np.log(_GROWTH)) - 1e-9))
        places = self._scenario.station_capacity
        return max(count, min(size, MAX_VEHICLES if places is None else int(places.sum())))

    def policy_for(self, ids: list[Id]) -> tuple[SizedPolicy, NDArray[np.int64]]:
        """Return the policy for these vehicles, and each one's row. A vehicle keeps its row until it leaves."""
        size = self._size_for(len(ids))
        kept = {name: row for name in ids if (row := self._rows.get(name, size)) < size}
        spare = iter(sorted(set(range(size)).difference(kept.values())))
        self._rows = {name: kept[name] if name in kept else next(spare) for name in ids}
        self._size = size
        self.latest = self._for_size(size)
        return self.latest, np.array(list(self._rows.values()), np.int64)
