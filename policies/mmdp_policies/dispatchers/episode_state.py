"""All that a policy remembers of the episodes that it plays is in one `EpisodeState`."""

from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation

M = TypeVar("M", bound=NDArray[Any] | tuple[Any, ...])
P = ParamSpec("P")


class EpisodeState:
    """This is the ``state`` that a policy's ``predict`` takes and returns, for one batch of episodes.

    It holds any number of *memories*. A memory is an array with one row for each episode, or a named tuple of such
    arrays. A policy asks for its memory at each decision, as in ``state.memory(empty_window, n_slots)``, and changes it
    in place. The state sets an episode's rows back when the episode starts, so no policy has code for forgetting.
    """

    def __init__(self, n_rows: int) -> None:
        self.n_rows = n_rows
        self._time_s = np.zeros(n_rows, np.float32)  # of each episode's last decision
        self._memories: dict[tuple[Any, ...], Any] = {}

    @property
    def is_empty(self) -> bool:
        """This is true as long as no policy has asked for a memory."""
        return not self._memories

    def memory(self, make: Callable[Concatenate[int, P], M], *arguments: P.args, **_: P.kwargs) -> M:
        """Return the memory that ``make(n_rows, *arguments)`` gives, and make it if this is its first use.

        The function and the arguments identify the memory, so ``make`` must be a function at the top of a module.
        """
        key = make, *arguments
        if key not in self._memories:
            self._memories[key] = make(self.n_rows, *arguments, **_)
        return self._memories[key]

    def advance(self, seen: Observation, episode_start: NDArray[np.bool_] | None = None) -> None:
        """Move on to the next observation, and clear the memories of the episodes that start with it.

        An episode starts where ``episode_start`` says so, and where its clock is at 0 or has gone back. This is the
        only place at which the clock is read for that purpose.
        """
        now_s = seen.time_s[:, 0]
        if self._memories:
            starts = (now_s < self._time_s) | (now_s == 0)
            if episode_start is not None:
                starts |= episode_start
            if np.count_nonzero(starts):
                for (make, *arguments), memory in self._memories.items():
                    _copy_rows(make(self.n_rows, *arguments), memory, starts)
        self._time_s = now_s.copy()

    def copy(self) -> "EpisodeState":
        """Return a state with the same memories, which later decisions change independently of this one."""
        twin = EpisodeState(self.n_rows)
        twin._time_s = self._time_s
        twin._memories = {key: _copied(memory) for key, memory in self._memories.items()}
        return twin


def objects(n_rows: int, purpose: str) -> NDArray[np.object_]:
    """Make a memory of one Python object for each episode, None at first. ``purpose`` tells such memories apart.

    A copy of the state shares the objects, so a policy replaces them and never changes them in place.
    """
    return np.full(n_rows, None, object)


def _copied(memory: Any) -> Any:
    return memory.copy() if isinstance(memory, np.ndarray) else memory._make(map(_copied, memory))


def _copy_rows(source: Any, target: Any, rows: NDArray[np.bool_]) -> None:
    if isinstance(target, np.ndarray):
        target[rows] = source[rows]
    else:
        for source_part, target_part in zip(source, target, strict=True):
            _copy_rows(source_part, target_part, rows)
