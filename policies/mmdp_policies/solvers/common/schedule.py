"""All annealers share this schedule, in which s runs from 0 (all transverse field) to 1 (all problem)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.errors import check_count, check_number


@dataclass(frozen=True)
class Annealer:
    """Every annealer takes these options. With a start, it anneals in reverse: s falls from 1, pauses and rises.

    Parameters
    ----------
    reads
        The number of independent anneals.
    s_min
        The s at which a reverse anneal turns, from 0 to 1.
    pause
        The share of a reverse anneal's time that it spends at ``s_min``, from 0 to 0.99.
    """

    reads: int = 100
    s_min: float = 0.4
    pause: float = 0.5

    def __post_init__(self) -> None:
        check_count("reads", self.reads, 1, 10_000_000)
        check_number("s_min", self.s_min, 0, 1)
        check_number("pause", self.pause, 0, 0.99)

    def corners(self, reverse: bool) -> list[tuple[float, float]]:
        """Return the corners of the piecewise linear schedule, as (share of the time, s)."""
        if not reverse:
            return [(0.0, 0.0), (1.0, 1.0)]
        ramp = (1 - self.pause) / 2
        return list(dict.fromkeys([(0.0, 1.0), (ramp, self.s_min), (1 - ramp, self.s_min), (1.0, 1.0)]))

    def s_by_sweep(self, reverse: bool, sweeps: int) -> NDArray[np.float64]:
        """Return s at each sweep of a simulated anneal."""
        times, levels = zip(*self.corners(reverse), strict=True)
        return np.interp(np.arange(1, sweeps + 1) / sweeps, times, levels)
