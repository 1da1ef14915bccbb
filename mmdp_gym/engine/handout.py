"""A step of many worlds that hands out fresh arrays. Each thread copies the rows that it has just written."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.observation import Observation, shown_arrays
from mmdp_gym.engine.kernel.step import run_job
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.jit import compiled, inlined


@inlined
def _copy(source: Any, target: Any) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@compiled
def _step_and_copy(box: Any, actions: NDArray[np.int64], block: NDArray[np.uint8]) -> int:
    (rules, tables, routes, source, state, seen, job), (buffers, offsets) = box.contents
    finished = run_job(rules, tables, routes, source, state, seen, job, actions)
    for k in range(len(buffers)):
        width = len(buffers[k]) // len(actions)
        _copy(buffers[k][job[1] * width : job[2] * width], block[offsets[k] + job[1] * width :])
    return finished


class Handout:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        arrays = shown_arrays(simulation.scenario, simulation.seen) | {"outcome": simulation.state.outcome}
        buffers = [array.reshape(-1).view(np.uint8) for array in arrays.values()]
        buffers += [np.zeros(0, np.uint8)] * (len(Observation._fields) + 1 - len(buffers))  # one type for all scenarios
        offsets = np.cumsum([0, *(-(-len(buffer) // 64) * 64 for buffer in buffers)])
        self._size = int(offsets[-1])
        self._layout = [(k, a.shape, a.dtype, at) for (k, a), at in zip(arrays.items(), offsets.tolist(), strict=False)]
        self._calls = simulation.bound(_step_and_copy, (tuple(buffers), offsets), np.empty(0, np.uint8))

    def __reduce__(self) -> Any:
        return Handout, (self._simulation,)

    def step(self, actions: NDArray[Any]) -> tuple[int, dict[str, NDArray[Any]]]:
        """As `Simulation.step`, with copies of the observation's arrays and of the ``outcome``."""
        block = np.empty(self._size, np.uint8)
        finished = self._simulation.step_with(self._calls, actions, block)
        return finished, {key: np.ndarray(shape, kind, block, at) for key, shape, kind, at in self._layout}
