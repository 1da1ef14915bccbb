"""This module finds the least amount of something, such as vehicles or plugs, that meets a target.

Each step costs a simulation, so the search uses by how much an amount missed or met the target, and not only whether it
did. The constants are set by hand, and change only how many steps the search takes.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_ELASTICITY = 3.0  # Near a target, 1% more vehicles lower the strain by about 3%.
_FIRST_STEP = 0.05  # The least step away from the first amount. It doubles each time, to cross flat stretches.
_MOST_UP = 2.0
_MOST_DOWN = 1.5  # This is smaller, because an amount that is far too small is slow to simulate.
_STRAINS = (0.1, 10.0)  # Beyond these, a strain says little about the distance to the boundary.
_MARGIN = 0.2  # A new amount keeps this share of the interval from either end, so that the interval always shrinks.


class Boundary(NamedTuple):
    """``enough`` is the least amount that was seen to meet the target, and ``estimate`` where the strain crosses 1."""

    enough: float
    estimate: float


def _crossing(failing: float, enough: float, strains: dict[float, float]) -> float:
    """Return how far from ``failing`` towards ``enough`` the strain is 1, as a share, with both on log scales."""
    above, below = np.log(np.clip([strains[failing], strains[enough]], *_STRAINS))
    return float(above / (above - below))


def find_boundary(
    strain_of: Callable[[float], float],
    first: float,
    least: float,
    most: float,
    precision: float,
    is_whole: bool = True,
) -> Boundary | None:
    """Find the least amount from ``least`` to ``most`` whose strain is at most 1, or return None if ``most`` fails.

    The strain must fall as the amount grows, and ``least`` must be above 0. The search steps away from ``first`` until
    it has an amount on either side, and then interpolates. It ends when the two differ by the share ``precision``, or
    by 1 if the amounts are whole numbers.
    """
    strains: dict[float, float] = {}
    failing, enough = 0.0, math.inf
    amount = min(max(first, least), most)
    while True:
        strain = strains[amount] = strain_of(amount)
        failing, enough = (failing, amount) if strain <= 1 else (amount, enough)
        if failing == most:
            return None
        if enough == least:
            return Boundary(enough, enough)
        if failing and enough < math.inf:
            share = _crossing(failing, enough, strains)
            if enough - failing <= max(precision * enough, is_whole):
                return Boundary(enough, failing * (enough / failing) ** share)
            amount = failing * (enough / failing) ** np.clip(share, _MARGIN, 1 - _MARGIN)
        else:
            expected = math.exp(abs(math.log(np.clip(strain, *_STRAINS))) / _ELASTICITY)
            factor = max(expected, 1 + _FIRST_STEP * 2 ** (len(strains) - 1))
            amount = failing * min(factor, _MOST_UP) if failing else enough / min(factor, _MOST_DOWN)
        if is_whole:
            amount = min(max(round(amount), failing + 1), enough - 1)
        amount = min(max(float(amount), least), most)
