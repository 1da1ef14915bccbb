"""This module plays a whole period with ``cover`` in one compiled call, which makes training faster."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Routes, StationTables
from mmdp_gym.envs.compiled_steps import BoxedJob
from mmdp_gym.jit import Box, compiled
from mmdp_policies.dispatchers.cover.policy import CoverKernel, descend_all
from mmdp_policies.dispatchers.cover.today import Evidence
from mmdp_policies.dispatchers.episode_state import EpisodeState
from mmdp_policies.rl.rebalance_v1.period import Episode, Played, play_decision


@compiled
def _play_cover(
    job: BoxedJob,
    episode: Episode,
    box: Box[Any],
    tables: StationTables,
    routes: Routes,
    evidence: Evidence,
    numbers: NDArray[np.void],
) -> Played:
    played = Played(0.0, 0.0, False, False)
    while not played.is_over:
        targets = descend_all(box, tables, routes, episode.seen, evidence, numbers)
        played = play_decision(job, episode, targets, played)
    return played


class PeriodKernel(CoverKernel):
    """This kernel of ``cover`` can also play on by itself."""

    def play(self, job: BoxedJob, episode: Episode, state: EpisodeState, numbers: NDArray[np.void]) -> Played:
        """Play to the end of the period with these numbers."""
        return _play_cover(job, episode, self._box, *self._area.for_kernels, self.evidence(state), numbers)
