"""Compiled code uses this binary heap, in which an item's key can fall.

``heap`` holds the items and, in its last entry, their number. ``positions`` says where in the heap each item is, and
``keys`` holds each item's key.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import inlined


@inlined
def sift_up(heap: NDArray[np.int64], positions: NDArray[np.int64], keys: NDArray[np.float64], item: int) -> None:
    """Restore the heap's order after an item was appended, or its key has fallen."""
    at = positions[item]
    while at > 0 and keys[heap[(at - 1) >> 1]] > keys[item]:
        heap[at] = heap[(at - 1) >> 1]
        positions[heap[at]] = at
        at = (at - 1) >> 1
    heap[at] = item
    positions[item] = at


@inlined
def pop(heap: NDArray[np.int64], positions: NDArray[np.int64], keys: NDArray[np.float64]) -> int:
    """Remove the item with the least key, and return it."""
    first = heap[0]
    size = heap[-1] - 1
    at = 0
    last = heap[size]
    heap[-1] = size
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and keys[heap[child + 1]] < keys[heap[child]]:
            child += 1
        if keys[heap[child]] >= keys[last]:
            break
        heap[at] = heap[child]
        positions[heap[child]] = at
        at = child
    heap[at] = last
    positions[last] = at
    return first
