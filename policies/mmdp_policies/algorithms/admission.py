"""Which customers can all be served: a largest matching that prefers the earlier ones."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array
from mmdp_gym.jit import compiled, inlined

_NONE = -1
_UNSEEN = -2


@inlined
def _augment(allowed: Array, column: int, holder: Array, via: Array, queue: Array) -> bool:
    """Search breadth first for a free vehicle, and shift the customers along the path to it."""
    size = 0
    at = _NONE
    wanted = column
    while True:
        for i in range(len(holder)):
            if allowed[i, wanted] and via[i] == _UNSEEN:
                via[i] = queue[at] if at >= 0 else _NONE
                if holder[i] == _NONE:
                    last = i
                    while via[last] != _NONE:
                        holder[last] = holder[via[last]]
                        last = via[last]
                    holder[last] = column
                    return True
                queue[size] = i
                size += 1
        at += 1
        if at == size:
            return False
        wanted = holder[queue[at]]


@compiled
def admitted_columns(allowed: NDArray[np.bool_], n_stations: int) -> NDArray[np.int64]:
    """From (batch, N, columns): the stations' columns, then the admitted customers', filled up with -1."""
    n_rows, n_vehicles, n_columns = allowed.shape
    columns = np.full((n_rows, n_columns), _NONE)
    queue = np.empty(n_vehicles, np.int64)
    for b in range(n_rows):
        holder = np.full(n_vehicles, _NONE)
        via = np.full(n_vehicles, _UNSEEN)
        kept = 0
        for column in range(n_columns):
            if column < n_stations or _augment(allowed[b], column, holder, via, queue):
                columns[b, kept] = column
                kept += 1
                for i in range(n_vehicles):  # after a failure, those that were seen still lead nowhere
                    via[i] = _UNSEEN
    return columns
