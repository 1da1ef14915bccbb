"""A quick way in for one observation after another."""

from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from mmdp_gym.aliases import Array, Boxed, ObservationLike
from mmdp_gym.engine.batches import is_sound
from mmdp_gym.engine.kernel.observation import empty_observation, layout_of
from mmdp_gym.engine.maps.routes import is_complete
from mmdp_gym.jit import boxed, compiled, inlined, only_for
from mmdp_gym.world.scenario import Scenario

# Arrays travel in one tuple for each type, since compiled code can loop only over a tuple of like things.
_TYPES = (np.float32, np.int32, np.int8)


@inlined
def _copy_all(sources: Array, targets: Array) -> bool:
    """False if an array is of another length."""
    for k in range(len(targets)):
        source = sources[k]
        target = targets[k]
        if len(source) != len(target):
            return False
        for i in range(len(target)):
            target[i] = source[i]
    return True


@compiled
def _take(box: Boxed, floats: Any, integers: Any, flags: Any) -> bool:
    seen, rows, n_nodes, n_targets = box.contents
    fits = _copy_all(floats, rows[0]) and _copy_all(integers, rows[1]) and _copy_all(flags, rows[2])
    return fits and is_sound(seen, n_nodes, n_targets)


class ObservationBuffer:
    """`as_batch` for one plain observation, in a fraction of the time. Each replaces ``seen``."""

    def __init__(self, scenario: Scenario) -> None:
        self.seen = empty_observation(scenario, 1)
        fields = layout_of(scenario).items()
        keys = [[key for key, field in fields if field.shown and field.dtype is kind] for kind in _TYPES]
        self._n_keys = sum(map(len, keys))
        rows = tuple(tuple(getattr(self.seen, key)[0] for key in group) for group in keys)
        self._floats, self._integers, self._flags = (itemgetter(*group) for group in keys)
        box = boxed((self.seen, rows, scenario.network.n_nodes, scenario.n_targets))
        self._take = partial(only_for(_take, box, *rows), box)

    def take(self, observation: ObservationLike) -> bool:
        """False for anything but one sound observation as the environment gives it."""
        try:
            if len(observation) != self._n_keys:  # it may tell of an outage
                return False
            return self._take(self._floats(observation), self._integers(observation), self._flags(observation))
        except (KeyError, IndexError, TypeError, ValueError):
            return False


def has_fast_path(scenario: Scenario) -> bool:
    """Whether an `ObservationBuffer` shows all that a policy must know, and threads can share the routes."""
    return scenario.traffic is None and is_complete(scenario.network)
