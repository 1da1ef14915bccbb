"""Observations that come from outside: checked, and as a batch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.observation import Observation, blank_rows, layout_of
from mmdp_gym.errors import InputError
from mmdp_gym.jit import compiled_in_place
from mmdp_gym.world.scenario import Scenario


def as_batch(scenario: Scenario, observation: Mapping[str, Any]) -> tuple[Observation, bool]:
    """Check one observation or a batch. Returns it as a batch, and whether it was a single one."""
    if not isinstance(observation, Mapping) or "time_s" not in observation:
        raise InputError("Expected the observation dictionary of MMDP-v0, as in: obs, info = env.reset().")
    rows = np.shape(observation["time_s"])[:-1]
    arrays = []
    for name, field in layout_of(scenario).items():
        if not field.shown:
            arrays.append(blank_rows(name, field, rows[0] if rows else 1))
            continue
        array: NDArray[Any] = np.ascontiguousarray(observation.get(name, ()), field.dtype)
        if array.shape != (*rows[:1], field.size):
            raise InputError(
                f"The observation's {name!r} has shape {array.shape}, but scenario {scenario.name!r} gives "
                f"{field.size} values. Make the policy with the environment that it runs in."
            )
        arrays.append(array if rows else array[None])
    batch = Observation(*arrays)
    if not is_sound(batch, scenario.network.n_nodes, scenario.n_targets):
        raise InputError(
            f"The observation holds a NaN or negative time, or a node or target that scenario "
            f"{scenario.name!r} lacks. Pass it on as the environment gave it."
        )
    return batch, not rows


@compiled_in_place
def is_sound(seen: Observation, n_nodes: int, n_targets: int) -> bool:
    """Compiled code checks no bounds, so everything that becomes an index is checked here."""
    sound = True
    for b in range(len(seen.time_s)):
        sound &= 0 <= seen.time_s[b, 0] < np.inf and seen.waiting[b, 0] >= 0 and 0 <= seen.weekday[b, 0] < 7
        for i in range(seen.vehicle_node.shape[1]):
            sound &= 0 <= seen.vehicle_free_node[b, i] < n_nodes and 0 <= seen.vehicle_target[b, i] < n_targets
            sound &= 0 <= seen.vehicle_free_in_s[b, i] < np.inf and seen.vehicle_range_s[b, i] >= 0
        for k in range(min(seen.waiting[b, 0], seen.customer_node.shape[1])):
            sound &= 0 <= seen.customer_node[b, k] < n_nodes and 0 <= seen.customer_wait_s[b, k] < np.inf
    return sound
