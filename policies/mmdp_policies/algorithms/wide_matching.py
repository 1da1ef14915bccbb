"""`matching` where the columns are thousands. A search passes only the columns that are held, in a table of their own.

Of the free columns only each row's best can end a path, and their prices never change.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.aliases import Array, Bundle
from mmdp_gym.jit import compiled, inlined, outlined
from mmdp_policies.algorithms.scans import least_few

_NONE = -1
_SPARES = 12


class _Held(NamedTuple):
    """One entry for each held column, in the order in which they were first taken."""

    costs: NDArray[np.float64]  # (rows, held), of which each row has ``known`` filled in
    known: NDArray[np.int64]
    column: NDArray[np.int64]
    row: NDArray[np.int64]
    price: NDArray[np.float64]
    open_price: NDArray[np.float64]  # infinite once it is settled
    distance: NDArray[np.float64]  # likewise
    settled_at: NDArray[np.float64]
    via: NDArray[np.int64]


@outlined
def _best_free(own: Any, free_prices: Array, spares: Any) -> int:
    """``spares`` holds the row's best columns from when it was last asked, and is filled anew once all are taken."""
    for column in spares:
        if column != _NONE and free_prices[column] < np.inf:
            return column
    return spares[0] if least_few(own, free_prices, spares) else _NONE


@inlined
def _relax(held: _Held, row: int, base: float, count: int) -> int:
    """Offer the held columns from a row. Returns the nearest."""
    own = held.costs[row]
    distance = held.distance
    via = held.via
    price = held.open_price
    for k in range(count):
        offer = base + own[k] + price[k]
        via[k] = row if offer < distance[k] else via[k]
        distance[k] = min(offer, distance[k])
    nearest = _NONE
    shortest = np.inf
    for k in range(count):
        if distance[k] < shortest:
            nearest = k
            shortest = distance[k]
    return nearest


@outlined
def _search(costs: Array, held: _Held, free: Bundle, row: int, count: int) -> tuple[int, int]:
    """Dijkstra's algorithm to a free column. Returns it and the row that takes it, and raises the prices."""
    free_prices, spares = free
    base = 0.0
    end = _NONE
    last = _NONE
    end_at = np.inf
    for k in range(count):
        held.distance[k] = np.inf
        held.open_price[k] = held.price[k]
        held.settled_at[k] = np.inf
    while True:
        own = costs[row]
        for k in range(held.known[row], count):
            held.costs[row, k] = own[held.column[k]]
        held.known[row] = count
        column = _best_free(own, free_prices, spares[row])
        if column != _NONE and base + own[column] + free_prices[column] < end_at:
            end = column
            last = row
            end_at = base + own[column] + free_prices[column]
        k = _relax(held, row, base, count)
        if k == _NONE or held.distance[k] >= end_at:
            break
        row = held.row[k]
        held.settled_at[k] = held.distance[k]
        held.distance[k] = np.inf
        held.open_price[k] = np.inf
        base = held.settled_at[k] - costs[row, held.column[k]] - held.price[k]
    for k in range(count * (end != _NONE)):
        held.price[k] += max(0.0, end_at - held.settled_at[k])
    return end, last


@compiled
def match_wide(costs: NDArray[np.float64], prices: NDArray[np.float64]) -> NDArray[np.int64]:
    """As `match_from`."""
    n_rows = len(costs)
    count = 0
    real = np.empty((4, n_rows))
    whole = np.zeros((4, n_rows), np.int64)
    places = np.full(n_rows, _NONE)
    held = _Held(np.empty((n_rows, n_rows)), whole[0], whole[1], whole[2], real[0], real[1], real[2], real[3], whole[3])
    free_prices = prices.copy()
    spares = np.full((n_rows, _SPARES), _NONE)
    for entering in range(n_rows):
        column, row = _search(costs, held, (free_prices, spares), entering, count)
        if column == _NONE:
            continue
        held.price[count] = prices[column]
        held.column[count] = column
        held.via[count] = row
        free_prices[column] = np.inf
        place = count
        count = count + 1
        while place != _NONE:
            row = held.via[place]
            held.row[place], places[row], place = row, place, places[row]
    for k in range(count):
        prices[held.column[k]] = held.price[k]
        places[held.row[k]] = held.column[k]
    return places
