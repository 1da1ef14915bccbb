"""The least of a row of costs at given prices."""

import numpy as np

from mmdp_gym.aliases import Array
from mmdp_gym.jit import outlined

# Unsigned, because numba checks signed indices for wrapping.
_1 = np.uint64(1)
_2 = np.uint64(2)
_3 = np.uint64(3)


@outlined
def least_sum(one: Array, other: Array) -> float:
    """The least of ``one + other``, over the length of ``one``. Four running minima keep the processor busy."""
    a = b = c = d = np.inf
    for k in range(0, len(one) - 3, 4):
        at = np.uint64(k)
        a = min(a, one[at] + other[at])
        b = min(b, one[at + _1] + other[at + _1])
        c = min(c, one[at + _2] + other[at + _2])
        d = min(d, one[at + _3] + other[at + _3])
    for k in range(len(one) // 4 * 4, len(one)):
        a = min(a, one[k] + other[k])
    return min(min(a, b), min(c, d))


@outlined
def least_few(one: Array, other: Array, places: Array) -> int:
    """Fill ``places`` with those of the least finite ``one + other``, in rising order. Returns how many it found."""
    count = 0
    bar = np.inf
    for k in range(len(one)):
        if one[k] + other[k] < bar:
            at = count = min(count + 1, len(places))
            while at > 1 and one[places[at - 2]] + other[places[at - 2]] > one[k] + other[k]:
                places[at - 1] = places[at - 2]
                at = at - 1
            places[at - 1] = k
            bar = one[places[-1]] + other[places[-1]] if count == len(places) else np.inf
    return count
