"""SplitMix64 is a random stream whose whole state is one integer. To draw, add `GAMMA` to the state and `scramble` it.

NumPy's generators cannot be kept in an array with one for each world. Their streams may also change between releases,
which would change what a seed means.
"""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.jit import compiled, inlined

GAMMA = np.uint64(0x9E3779B97F4A7C15)


@inlined
def scramble(bits: np.uint64) -> np.uint64:
    """Hash 64 bits into 64 bits that look random."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def to_unit(bits: np.uint64) -> float:
    """Turn 64 random bits into a float in [0, 1)."""
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@compiled
def _fill(seed: np.uint64, first: np.uint64, numbers: NDArray[np.float64]) -> None:
    for k in range(len(numbers)):
        numbers[k] = to_unit(scramble(seed + GAMMA * (first + np.uint64(k + 1))))


def hashed_units(count: int, seed: int = 0, first: int = 0) -> NDArray[np.float64]:
    """Return ``count`` numbers in [0, 1) from the stream of ``seed``, having skipped the ``first`` numbers."""
    numbers = np.empty(count)
    _fill(np.uint64(seed), np.uint64(first), numbers)
    return numbers
