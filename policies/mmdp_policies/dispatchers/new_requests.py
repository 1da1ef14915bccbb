"""Observations give customers no ids, so this module tells the new customers from those who were already waiting."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation
from mmdp_gym.jit import compiled_in_place, inlined

NO_DECISION_YET = -1.0
_ROUNDING = 2.5e-7  # is twice the relative error of a time in single precision.
_TICK_S = 1 / 256  # is the simulator's unit of time.


class Window(NamedTuple):
    """This memory holds the customers who were waiting at each episode's last decision.

    Attributes
    ----------
    time_s, size
        The (batch,) time of that decision or `NO_DECISION_YET`, and the number of customers.
    nodes, waits_s, is_new
        For each (batch, slot), the customer's node and wait, and whether that decision was the first to show them.
    """

    time_s: NDArray[np.float64]
    size: NDArray[np.int64]
    nodes: NDArray[np.int32]
    waits_s: NDArray[np.float32]
    is_new: NDArray[np.bool_]


def empty_window(n_rows: int, n_slots: int) -> Window:
    shape = n_rows, n_slots
    tables = np.zeros(shape, np.int32), np.zeros(shape, np.float32), np.zeros(shape, np.bool_)
    return Window(np.full(n_rows, NO_DECISION_YET), np.zeros(n_rows, np.int64), *tables)


@inlined
def update_window(window: Window, seen: Observation, b: int) -> float:
    """Store the customers of episode ``b``, and mark the new ones. Return the time of the decision before.

    A customer is recognised by node and wait. Comparing the wait with the time that has passed would not do: late in a
    long episode, a time in single precision is coarser than the gap between two requests.
    """
    now_s = np.float64(seen.time_s[b, 0])
    then_s = window.time_s[b]
    tolerance_s = _ROUNDING * now_s + _TICK_S / 2
    count = min(seen.waiting[b, 0], seen.customer_node.shape[1])
    first = 0  # Both lists have the oldest first, so the search never goes back.
    for slot in range(count):
        waited_s = seen.customer_wait_s[b, slot] - (now_s - then_s)
        window.is_new[b, slot] = True
        for k in range(first, window.size[b]):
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
def update_windows(window: Window, seen: Observation) -> None:
    """Call `update_window` for every episode of the batch."""
    for b in range(len(window.size)):
        update_window(window, seen, b)
