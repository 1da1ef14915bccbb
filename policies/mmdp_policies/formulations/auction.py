"""Good starting prices for a large transportation problem, from Bertsekas's auction with ε-scaling."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import compiled_in_place, inlined

_STEPS = np.array([0.2, 0.03, 0.003])  # ε of each round, in standard deviations of the costs
_BIDS_A_VEHICLE = 60  # a round ends here, which it would never do if no assignment were valid


class _Seats(NamedTuple):
    """A target has as many seats as its quota."""

    first: NDArray[np.int64]  # each target's first seat, and at the end their number
    price: NDArray[np.float64]
    holder: NDArray[np.int64]


@inlined
def _bid(costs: Any, price: Any, seats: _Seats, vehicle: int, step: float) -> int:
    """Take the cheapest seat of the best target, paying what makes it as dear as the next. Returns who is ousted."""
    best, least, second = -1, np.inf, np.inf
    for target in range(len(price)):
        total = costs[vehicle, target] + price[target]
        if total < second:
            best, least, second = (target, total, least) if total < least else (best, least, total)
    if best < 0:
        return -1
    seat = seats.first[best]
    while seats.price[seat] > price[best]:
        seat += 1
    seats.price[seat] += min(second - least, 1000 * step) + step
    price[best] = np.inf
    for other in range(seats.first[best], seats.first[best + 1]):
        price[best] = min(price[best], seats.price[other])
    ousted, seats.holder[seat] = seats.holder[seat], vehicle
    return ousted


@compiled_in_place
def _round(costs: Any, price: Any, seats: _Seats, step: float) -> None:
    bids_left = _BIDS_A_VEHICLE * len(costs)
    for entering in range(len(costs)):
        vehicle = entering
        while vehicle >= 0 and bids_left:
            vehicle, bids_left = _bid(costs, price, seats, vehicle, step), bids_left - 1


def auction_prices(costs: NDArray[np.float64], quotas: NDArray[np.int64]) -> NDArray[np.float64]:
    """Prices at which each target would get about its quota of the vehicles."""
    first, sample = np.r_[0, np.cumsum(quotas)], costs[::16]
    price, seat_price = np.where(quotas > 0, 0.0, np.inf), np.zeros(first[-1])
    spread = sample[np.isfinite(sample)].std() if np.isfinite(sample).any() else 0.0
    for step in _STEPS * spread if spread else ():
        _round(costs, price, _Seats(first, seat_price, np.full(first[-1], -1)), step)
    if not quotas.all():  # a target without a quota gets the price at which nobody quite wants it
        paid = (costs + price).min(axis=1, keepdims=True, initial=1e6)
        price[quotas == 0] = (paid - costs[:, quotas == 0]).max(axis=0, initial=-1e6)
    return price
