"""SplitMix64, a random stream whose whole state is one integer: add `GAMMA`, then `scramble`.

numpy's generators cannot sit in an array with one for each world, and their streams may change between
releases, which would change what a seed means.
"""

from typing import Any

import numpy as np

from mmdp_gym.aliases import Array
from mmdp_gym.jit import compiled, inlined

GAMMA = np.uint64(0x9E3779B97F4A7C15)


@inlined
def scramble(bits: Any) -> Any:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def to_unit(bits: Any) -> Any:
    """A float in [0, 1) from 64 random bits."""
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@compiled
def _fill(seed: Any, first: Any, numbers: Array) -> None:
    for k in range(len(numbers)):
        numbers[k] = to_unit(scramble(seed + GAMMA * (first + np.uint64(k + 1))))


def hashed_units(count: int, seed: int = 0, first: int = 0) -> Any:
    """A stream's numbers from 0 to 1, from its ``first`` on."""
    _fill(np.uint64(seed), np.uint64(first), numbers := np.empty(count))
    return numbers
