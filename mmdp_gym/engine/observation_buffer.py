"""Check and copy single observations quickly, for policies whose decision takes less time than `as_batch` would.

The arrays are passed in one tuple for each dtype, since compiled code can loop only over a tuple of items of one type.
"""

from collections.abc import Mapping
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from mmdp_gym.engine.batches import is_valid
from mmdp_gym.engine.kernel.observation import Observation, empty_observation, layout_of
from mmdp_gym.engine.maps.routes import is_complete
from mmdp_gym.jit import Box, boxed, compiled, inlined, only_for
from mmdp_gym.world.scenario import Scenario

_TYPES = (np.float32, np.int32, np.int8)
Arrays = tuple[np.ndarray, ...]


@inlined
def _copy_all(sources: Arrays, targets: Arrays) -> bool:
    """Copy each source into its target. Return False as soon as their lengths differ."""
    for k in range(len(targets)):
        source = sources[k]
        target = targets[k]
        if len(source) != len(target):
            return False
        for i in range(len(target)):
            target[i] = source[i]
    return True


@compiled
def _take(
    box: Box[tuple[Observation, tuple[Arrays, ...], int, int]], floats: Arrays, ints: Arrays, flags: Arrays
) -> bool:
    seen, rows, n_nodes, n_targets = box.contents
    fits = _copy_all(floats, rows[0]) and _copy_all(ints, rows[1]) and _copy_all(flags, rows[2])
    return fits and is_valid(seen, n_nodes, n_targets)


class ObservationBuffer:
    """The buffer holds the latest observation in ``seen``, as a batch of one. Use it only if `has_fast_path`."""

    def __init__(self, scenario: Scenario) -> None:
        self.seen = empty_observation(scenario, 1)
        fields = layout_of(scenario).items()
        keys = [[key for key, field in fields if field.shown and field.dtype is kind] for kind in _TYPES]
        self._n_keys = sum(map(len, keys))
        rows = tuple(tuple(getattr(self.seen, key)[0] for key in group) for group in keys)
        self._floats, self._ints, self._flags = (itemgetter(*group) for group in keys)
        box = boxed((self.seen, rows, scenario.network.n_nodes, scenario.n_targets))
        self._take = partial(only_for(_take, box, *rows), box)

    def take(self, observation: Mapping[str, Any]) -> bool:
        """Copy an observation into ``seen``, and return whether it is a single valid one, as the environment gives it.

        If not, ``seen`` is unusable. Pass the observation to `as_batch`, which converts it or names its fault.
        """
        try:
            if len(observation) != self._n_keys:  # a further key may report an outage
                return False
            return self._take(self._floats(observation), self._ints(observation), self._flags(observation))
        except (KeyError, IndexError, TypeError, ValueError):
            return False


def has_fast_path(scenario: Scenario) -> bool:
    """Return whether an `ObservationBuffer` shows all that a policy must know, and threads can share the routes."""
    return scenario.traffic is None and is_complete(scenario.network)
