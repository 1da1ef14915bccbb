"""Check observations that come from outside the engine, and convert them into an `Observation`.

Compiled code checks no bounds, so an observation must pass through here before such code reads it.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmdp_gym.engine.kernel.observation import Field, Observation, empty_observation, layout_of
from mmdp_gym.errors import InputError
from mmdp_gym.jit import compiled_in_place
from mmdp_gym.world.demand import HOUR_S, WEEK_HOURS
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.traffic import hourly_travel_factors

_LATEST_S = 1e12  # an arbitrary bound, far beyond any episode, which keeps a time's hour within an integer
# These keys are read even if the scenario's observation space lacks them.
_OPTIONAL_KEYS = ("vehicle_in_service", "station_open", "customer_destination", "given_drives_s")
_default_observation = lru_cache(maxsize=4)(empty_observation)
_hourly_factors = lru_cache(maxsize=8)(hourly_travel_factors)


def _as_rows(scenario: Scenario, name: str, values: ArrayLike, field: Field, rows: tuple[int, ...]) -> np.ndarray:
    """Convert one key's values into a writable (batch, size) array. ``rows`` is (batch,), or () for one observation."""
    try:
        array: np.ndarray = np.ascontiguousarray(values, field.dtype)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The observation's {name!r} is no array of numbers.") from None
    size = field.size or array.shape[-1]
    if array.shape != (*rows, size):
        raise InputError(
            f"The observation's {name!r} has shape {array.shape}, but scenario {scenario.name!r} gives "
            f"{field.size} values. Make the policy with the environment that it runs in."
        )
    return (array if array.flags.writeable else array.copy()).reshape(rows[0] if rows else 1, size)


def _validated(scenario: Scenario, batch: Observation) -> Observation:
    if not is_valid(batch, scenario.network.n_nodes, scenario.n_targets):
        raise InputError(
            f"The observation holds a NaN or negative time, or a node or target that scenario "
            f"{scenario.name!r} lacks. Pass it on as the environment gave it."
        )
    return batch


def as_batch(scenario: Scenario, observation: Mapping[str, Any]) -> tuple[Observation, bool]:
    """Check the dictionary of one observation or of a batch. Return it as a batch, and whether it was a single one."""
    if not isinstance(observation, Mapping) or "time_s" not in observation:
        raise InputError("Expected the observation dictionary of MMDP-v0, as in: obs, info = env.reset().")
    rows = np.shape(observation["time_s"])[:-1][:1]
    arrays: list[Any] = list(_default_observation(scenario, rows[0] if rows else 1))
    for k, (name, field) in enumerate(layout_of(scenario).items()):
        if field.shown or (name in _OPTIONAL_KEYS and name in observation):
            arrays[k] = _as_rows(scenario, name, observation.get(name, ()), field, rows)
    batch = _validated(scenario, Observation(*arrays))
    if scenario.traffic:
        hours = 24 * batch.weekday + (batch.time_s // HOUR_S).astype(np.int64)
        batch = batch._replace(travel_factor=_hourly_factors(scenario.traffic)[hours % WEEK_HOURS])
    return batch, not rows


def checked_batch(scenario: Scenario, seen: Observation) -> Observation:
    """Check an `Observation` that a caller may have made or changed, and fill in the arrays that it leaves out."""
    if not isinstance(seen, Observation):
        raise InputError("Expected the mmdp_gym.Observation that a Dispatcher's decide gets.")
    n_rows = len(seen.time_s)
    parts: Iterable[Any] = zip(layout_of(scenario).items(), seen, _default_observation(scenario, n_rows), strict=True)
    arrays = (
        default if given is None else _as_rows(scenario, name, given, field, (n_rows,))
        for (name, field), given, default in parts
    )
    return _validated(scenario, Observation(*arrays))


@compiled_in_place
def is_valid(seen: Observation, n_nodes: int, n_targets: int) -> bool:
    """Return whether all times are in range, and all nodes and targets exist. Any of them may become an index."""
    valid = True
    for b in range(len(seen.time_s)):
        valid &= 0 < seen.travel_factor[b, 0] < np.inf
        valid &= 0 <= seen.time_s[b, 0] < _LATEST_S and seen.waiting[b, 0] >= 0 and 0 <= seen.weekday[b, 0] < 7
        for i in range(seen.vehicle_node.shape[1]):
            valid &= 0 <= seen.vehicle_free_node[b, i] < n_nodes and 0 <= seen.vehicle_target[b, i] < n_targets
            valid &= 0 <= seen.vehicle_node[b, i] < n_nodes
            valid &= 0 <= seen.vehicle_free_in_s[b, i] < _LATEST_S and seen.vehicle_range_s[b, i] >= 0
        for k in range(min(seen.waiting[b, 0], seen.customer_node.shape[1])):
            valid &= 0 <= seen.customer_node[b, k] < n_nodes and 0 <= seen.customer_wait_s[b, k] < np.inf
            valid &= seen.customer_destination[b, k] < n_nodes
    return valid
