"""Observations that come from outside: checked, and as a batch."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import ArrayLike
from mmdp_gym.engine.kernel.observation import UNANNOUNCED, Field, Observation, empty_observation, layout_of
from mmdp_gym.errors import InputError
from mmdp_gym.jit import compiled_in_place
from mmdp_gym.world.demand import HOUR_S, WEEK_HOURS
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.traffic import hourly_travel_factors

_LATEST_S = 1e12
_blank: Any = lru_cache(maxsize=4)(empty_observation)
_paces = lru_cache(maxsize=8)(hourly_travel_factors)


def _fitted(scenario: Scenario, name: str, values: ArrayLike, field: Field, rows: tuple[int, ...]) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.ascontiguousarray(values, field.dtype)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The observation's {name!r} is no array of numbers.") from None
    size = field.size or array.shape[-1]  # a field without a size takes any
    if array.shape != (*rows, size):
        raise InputError(
            f"The observation's {name!r} has shape {array.shape}, but scenario {scenario.name!r} gives "
            f"{field.size} values. Make the policy with the environment that it runs in."
        )
    return (array if array.flags.writeable else array.copy()).reshape(rows[0] if rows else 1, size)


def _sound(scenario: Scenario, batch: Observation) -> Observation:
    if not is_sound(batch, scenario.network.n_nodes, scenario.n_targets):
        raise InputError(
            f"The observation holds a NaN or negative time, or a node or target that scenario "
            f"{scenario.name!r} lacks. Pass it on as the environment gave it."
        )
    return batch


def as_batch(scenario: Scenario, observation: Mapping[str, Any]) -> tuple[Observation, bool]:
    """Check one observation or a batch. Returns it as a batch, and whether it was a single one."""
    if not isinstance(observation, Mapping) or "time_s" not in observation:
        raise InputError("Expected the observation dictionary of MMDP-v0, as in: obs, info = env.reset().")
    rows = np.shape(observation["time_s"])[:-1][:1]
    arrays = list(_blank(scenario, rows[0] if rows else 1))
    for k, (name, field) in enumerate(layout_of(scenario).items()):
        if field.shown or (name in UNANNOUNCED and name in observation):
            arrays[k] = _fitted(scenario, name, observation.get(name, ()), field, rows)
    batch = _sound(scenario, Observation(*arrays))
    if scenario.traffic:
        hours = 24 * batch.weekday + (batch.time_s // HOUR_S).astype(np.int64)
        batch = batch._replace(travel_factor=_paces(scenario.traffic)[hours % WEEK_HOURS])
    return batch, not rows


def checked_batch(scenario: Scenario, seen: Observation) -> Observation:
    """A batch that a caller may have made or changed, fit for compiled code."""
    if not isinstance(seen, Observation):
        raise InputError("Expected the mmdp_gym.Observation that a Dispatcher's decide gets.")
    n_rows = len(seen.time_s)
    parts = zip(layout_of(scenario).items(), seen, _blank(scenario, n_rows), strict=True)
    arrays = (
        blank if given is None else _fitted(scenario, name, given, field, (n_rows,))
        for (name, field), given, blank in parts
    )
    return _sound(scenario, Observation(*arrays))


@compiled_in_place
def is_sound(seen: Observation, n_nodes: int, n_targets: int) -> bool:
    """Compiled code checks no bounds, so everything that becomes an index is checked here."""
    sound = True
    for b in range(len(seen.time_s)):
        sound &= 0 < seen.travel_factor[b, 0] < np.inf
        sound &= 0 <= seen.time_s[b, 0] < _LATEST_S and seen.waiting[b, 0] >= 0 and 0 <= seen.weekday[b, 0] < 7
        for i in range(seen.vehicle_node.shape[1]):
            sound &= 0 <= seen.vehicle_free_node[b, i] < n_nodes and 0 <= seen.vehicle_target[b, i] < n_targets
            sound &= 0 <= seen.vehicle_node[b, i] < n_nodes
            sound &= 0 <= seen.vehicle_free_in_s[b, i] < _LATEST_S and seen.vehicle_range_s[b, i] >= 0
        for k in range(min(seen.waiting[b, 0], seen.customer_node.shape[1])):
            sound &= 0 <= seen.customer_node[b, k] < n_nodes and 0 <= seen.customer_wait_s[b, k] < np.inf
            sound &= seen.customer_destination[b, k] < n_nodes
    return sound
