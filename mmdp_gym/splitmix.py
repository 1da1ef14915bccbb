"""SplitMix64, a random stream whose whole state is one integer: add `GAMMA`, then `scramble`.

numpy's generators cannot sit in an array with one for each world, and their streams may change between
releases, which would change what a seed means.
"""

from typing import Any

import numpy as np

from mmdp_gym.jit import inlined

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
