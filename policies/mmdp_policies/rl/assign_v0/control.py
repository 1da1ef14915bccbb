"""This module has the control of ``MMDP-Assign-v0``, which shows a town in padded features."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mmdp_gym import InputError, Scenario
from mmdp_gym.engine import AreaTables, Observation, Routes, StationTables
from mmdp_gym.jit import compiled_in_place
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.adapter import AgentPolicy
from mmdp_policies.rl.assign_v0.features import Recent, Town, nothing_recent, town_tables, unpad, write_features
from mmdp_policies.rl.assign_v0.spaces import Shown, Sizes, empty_batch, spaces_of
from mmdp_policies.rl.control import Control, Pending

town_of = lru_cache(maxsize=512)(town_tables)  # Training goes through hundreds of towns in turn.
_spaces_of = lru_cache(maxsize=8)(spaces_of)


@compiled_in_place
def _write_batch(
    town: Town, tables: StationTables, routes: Routes, recent: Recent, seen: Observation, shown: Shown
) -> None:
    for b in range(len(seen.time_s)):
        write_features(town, tables, routes, recent, seen, b, shown, b)


@compiled_in_place
def _unpad_batch(
    tables: StationTables, seen: Observation, actions: NDArray[np.int64], targets: NDArray[np.int64]
) -> None:
    for b in range(len(targets)):
        unpad(tables, seen, b, actions[b], targets[b])


def checked_targets(actions: ArrayLike, n_rows: int, sizes: Sizes) -> NDArray[np.int64]:
    """Return a batch of ``n_rows`` actions as an array, and refuse it unless each lies in the action space."""
    values = np.asarray(actions)
    has_form = values.shape == (n_rows, sizes.vehicles) and values.dtype.kind in "iu"
    # As an unsigned number, a negative target is too large, so one pass checks both ends.
    if not has_form or values.astype(np.uint64).max() >= sizes.targets:
        raise InputError(
            f"The action is outside the action space: give {sizes.vehicles} whole numbers from 0 to "
            f"{sizes.targets - 1}, one for each vehicle and each row of padding."
        )
    return np.ascontiguousarray(values, np.int64)


class AssignControl(Control):
    """The agent acts at every decision, and its action is that of ``MMDP-v0`` with padding."""

    def __init__(self, scenario: Scenario, sizes: Sizes) -> None:
        self.observation_space, self.action_space = _spaces_of(sizes)
        self._sizes = sizes
        self._area = AreaTables(scenario)
        self._town = town_of(scenario)
        self._counts = scenario.n_slots, scenario.n_stations, scenario.n_vehicles

    def observe(self, seen: Observation, state: EpisodeState) -> Pending:
        shown = empty_batch(self._sizes, state.n_rows)
        _write_batch(self._town, *self._area.for_kernels, state.memory(nothing_recent, *self._counts), seen, shown)
        return Pending(seen, range(state.n_rows), shown._asdict())

    def assign(self, pending: Pending, actions: ArrayLike, state: EpisodeState) -> NDArray[np.int64]:
        targets = np.empty(pending.seen.vehicle_node.shape, np.int64)
        actions = checked_targets(actions, state.n_rows, self._sizes)
        _unpad_batch(self._area.for_kernels[0], pending.seen, actions, targets)
        return targets


class AssignAgentPolicy(AgentPolicy):
    """An agent of ``MMDP-Assign-v0`` makes the whole assignment, so no built-in rule corrects its targets."""

    _minds_plugs_itself = True
