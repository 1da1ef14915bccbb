"""A step of many worlds that hands out fresh arrays. Each thread copies the rows that it has just written.

The rows are then still in that core's cache.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Boxed
from mmdp_gym.engine.kernel.observation import Observation, shown_arrays
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.jit import bind, compiled

_CACHE_LINE = 64


@compiled
def _copy_rows(box: Boxed, block: NDArray[np.uint8]) -> None:
    source, pieces = box.contents
    for k in range(len(source)):
        rows = source[k]
        target = block[pieces[k] :]
        for at in range(len(rows)):
            target[at] = rows[at]


def _step_and_copy(block: NDArray[np.uint8], copy: Any, step: Any, actions: NDArray[np.int64]) -> int:
    finished = step(actions)
    copy(block)
    return finished


class Handout:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        arrays = shown_arrays(simulation.scenario, simulation.seen) | {"outcome": simulation.state.outcome}
        offsets = np.cumsum([0, *(-(-array.nbytes // _CACHE_LINE) * _CACHE_LINE for array in arrays.values())])
        self._size = int(offsets[-1])
        self._layout = [(k, a.shape, a.dtype, at) for (k, a), at in zip(arrays.items(), offsets.tolist(), strict=False)]
        self._copies = []
        for first, last in simulation.parts:
            rows = [array[first:last].reshape(-1).view(np.uint8) for array in arrays.values()]
            rows += [np.zeros(0, np.uint8)] * (len(Observation._fields) + 1 - len(rows))  # one type for all scenarios
            starts = np.resize(offsets[:-1] + [first * array.strides[0] for array in arrays.values()], len(rows))
            self._copies.append(bind(_copy_rows, (tuple(rows), starts), np.empty(0, np.uint8)))

    def __reduce__(self) -> Any:
        return Handout, (self._simulation,)

    def step(self, actions: NDArray[Any]) -> tuple[int, dict[str, NDArray[Any]]]:
        """As `Simulation.step`, with copies of the observation's arrays and of the ``outcome``."""
        block = np.empty(self._size, np.uint8)
        finished = self._simulation.step(actions, [partial(_step_and_copy, block, copy) for copy in self._copies])
        return finished, {key: np.ndarray(shape, kind, block, at) for key, shape, kind, at in self._layout}
