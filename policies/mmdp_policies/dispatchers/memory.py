"""What a policy remembers of the episodes that it plays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import get_ident
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation
from mmdp_gym.jit import compiled_in_place, inlined

T = TypeVar("T")
_ROUNDING = 2.5e-7  # of a time in single precision, twice over
_TICK_S = 1 / 256


_acting_for: ContextVar[int | None] = ContextVar("acting_for", default=None)


@contextmanager
def one_memory(owner: object) -> Iterator[None]:
    """For a caller that plays one episode from several threads in turn."""
    token = _acting_for.set(id(owner))
    try:
        yield
    finally:
        _acting_for.reset(token)


def _player() -> int:
    return _acting_for.get() or get_ident()


class PerThread(Generic[T]):
    """Threads that share a policy play episodes of their own, so each has its own memory."""

    def __init__(self, make: Callable[..., T]) -> None:
        self._make = make
        self._kept: dict[int, tuple[tuple[Any, ...], T]] = {}

    def get(self, *arguments: Any) -> T:
        """It is made anew when the ``arguments`` change, such as the size of the batch."""
        kept = self._kept.get(_player())
        if kept is None or kept[0] != arguments:
            kept = self._kept[_player()] = arguments, self._make(*arguments)
        return kept[1]

    def peek(self) -> T | None:
        return self._kept.get(_player(), (None, None))[1]


class Window(NamedTuple):
    """The waiting customers at each row's last decision, by which new ones are told from old."""

    time_s: NDArray[np.float64]  # infinite before the first
    size: NDArray[np.int64]
    nodes: NDArray[np.int32]
    waits_s: NDArray[np.float32]
    is_new: NDArray[np.bool_]

    def forget(self, rows: NDArray[np.bool_]) -> None:
        self.time_s[np.resize(rows, len(self.time_s))] = np.inf


def empty_window(n_rows: int, n_slots: int) -> Window:
    shape = n_rows, n_slots
    tables = np.zeros(shape, np.int32), np.zeros(shape, np.float32), np.zeros(shape, np.bool_)
    return Window(np.full(n_rows, np.inf), np.zeros(n_rows, np.int64), *tables)


@inlined
def notice(window: Window, seen: Observation, b: int) -> float:
    """Mark the customers who were not there last time. Returns that time, or -1 at the start of an episode.

    A customer is known by place and wait. The clock alone would not do: late in a long episode, its single precision
    is coarser than the time between two requests.
    """
    now_s = np.float64(seen.time_s[b, 0])
    then_s = window.time_s[b] if window.time_s[b] <= now_s else -1.0
    n_known = window.size[b] if then_s >= 0 else 0
    tolerance_s = _ROUNDING * now_s + _TICK_S / 2
    count = min(seen.waiting[b, 0], seen.customer_node.shape[1])
    first = 0
    for slot in range(count):
        waited_s = seen.customer_wait_s[b, slot] - (now_s - then_s)
        window.is_new[b, slot] = True
        for k in range(first, n_known):
            if window.waits_s[b, k] < waited_s - tolerance_s:
                break
            if window.nodes[b, k] == seen.customer_node[b, slot] and window.waits_s[b, k] <= waited_s + tolerance_s:
                window.is_new[b, slot] = False
                first = k + 1
                break
    for slot in range(count):
        window.nodes[b, slot] = seen.customer_node[b, slot]
        window.waits_s[b, slot] = seen.customer_wait_s[b, slot]
    for slot in range(count, window.size[b]):
        window.is_new[b, slot] = False
    window.size[b] = count
    window.time_s[b] = now_s
    return then_s


@compiled_in_place
def notice_all(window: Window, seen: Observation, since_s: NDArray[np.float64]) -> None:
    for b in range(len(since_s)):
        since_s[b] = notice(window, seen, b)
