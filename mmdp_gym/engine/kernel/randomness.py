"""An episode's random numbers all follow from its 64-bit key.

`uniform` takes the next number of the episode's stream. `hashed` computes a number from its purpose and an index, so
the result does not depend on what else was drawn. The options use `hashed`, so that changing one changes no other.
"""

import numpy as np

from mmdp_gym.engine.kernel.state import Episode
from mmdp_gym.jit import inlined
from mmdp_gym.splitmix import GAMMA, scramble, to_unit

PRIVATE_KEYS = 2**63  # seeds give keys below this, so warm-ups, forks and rollouts take theirs from here up
# These are the purposes of `hashed`.
DAYS, RIDES, PICKUPS, STATIONS, THINNING, ADDING, SURGES, OUTAGES, ROUND_TRIPS = range(1, 10)


@inlined
def uniform(episode: Episode) -> float:
    """Draw the next number in [0, 1) from the episode's stream."""
    episode.random_state += GAMMA
    return to_unit(scramble(episode.random_state))


@inlined
def hashed(episode: Episode, purpose: int, index: int) -> np.uint64:
    """Return 64 random bits that depend on nothing but the episode's key, the purpose and the index."""
    return scramble(scramble(episode.key + GAMMA * np.uint64(purpose)) + GAMMA * np.uint64(index))


@inlined
def next_key(key: np.uint64) -> np.uint64:
    """Return the key of the episode that follows when no seed is given."""
    return scramble(key ^ GAMMA) >> np.uint64(1)
