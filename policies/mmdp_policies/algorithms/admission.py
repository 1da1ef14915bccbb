"""Find which customers can all be served at once: a largest matching that prefers the earlier customers."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import compiled, inlined

_NONE = -1
_UNSEEN = -2


@inlined
def _augment(
    allowed: NDArray[np.bool_], column: int, serves: NDArray[np.int64], via: NDArray[np.int64], queue: NDArray[np.int64]
) -> bool:
    """Find a vehicle for the customer in ``column`` by breadth-first search, and return whether there is one.

    Other customers may change vehicles to make room. ``serves`` has each vehicle's customer, and ``via`` the vehicle
    from which the search reached each vehicle.
    """
    n_queued = 0
    at = _NONE
    wanted = column
    while True:
        for i in range(len(serves)):
            if allowed[i, wanted] and via[i] == _UNSEEN:
                via[i] = queue[at] if at >= 0 else _NONE
                if serves[i] == _NONE:
                    last = i
                    while via[last] != _NONE:
                        serves[last] = serves[via[last]]
                        last = via[last]
                    serves[last] = column
                    return True
                queue[n_queued] = i
                n_queued += 1
        at += 1
        if at == n_queued:
            return False
        wanted = serves[queue[at]]


@compiled
def admitted_columns(allowed: NDArray[np.bool_], n_stations: int) -> NDArray[np.int64]:
    """Return (batch, columns) the stations' columns, then the admitted customers' columns, then -1.

    ``allowed`` is (batch, N, columns), and says which vehicle may go to which station or customer.
    """
    n_rows, n_vehicles, n_columns = allowed.shape
    columns = np.full((n_rows, n_columns), _NONE)
    queue = np.empty(n_vehicles, np.int64)
    for b in range(n_rows):
        serves = np.full(n_vehicles, _NONE)
        via = np.full(n_vehicles, _UNSEEN)
        n_admitted = 0
        for column in range(n_columns):
            if column < n_stations or _augment(allowed[b], column, serves, via, queue):
                columns[b, n_admitted] = column
                n_admitted += 1
                via[:] = _UNSEEN  # not after a failure, since the vehicles that it saw still lead nowhere
    return columns
