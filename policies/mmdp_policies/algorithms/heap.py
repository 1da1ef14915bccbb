"""A binary heap whose keys can fall, for compiled code.

``heap`` holds the items and, at its end, their number. ``places`` and ``keys`` have an entry for each item.
"""

from mmdp_gym.aliases import Array
from mmdp_gym.jit import inlined


@inlined
def rise(heap: Array, places: Array, keys: Array, item: int) -> None:
    """Put in order an item that is new at the last place, or whose key has fallen."""
    at = places[item]
    while at > 0 and keys[heap[(at - 1) >> 1]] > keys[item]:
        above = heap[(at - 1) >> 1]
        heap[at] = above
        places[above] = at
        at = (at - 1) >> 1
    heap[at] = item
    places[item] = at


@inlined
def pop(heap: Array, places: Array, keys: Array) -> int:
    """Take out the item of the least key."""
    first = heap[0]
    size = heap[-1] - 1
    at = 0
    last = heap[size]
    heap[-1] = size
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and keys[heap[child + 1]] < keys[heap[child]]
        if keys[heap[child]] >= keys[last]:
            break
        heap[at] = heap[child]
        places[heap[child]] = at
        at = child
    heap[at] = last
    places[last] = at
    return first
