"""This module plays all decisions of a period in one compiled call, which releases the GIL."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine import Observation, Routes, StationTables
from mmdp_gym.envs.compiled_steps import BoxedJob, step_job
from mmdp_gym.jit import Box, allocating, compiled
from mmdp_policies.rl.rebalance_v1.coverage_model import CoverageModel
from mmdp_policies.rl.rebalance_v1.coverage_problem import Floats, Steering, assign_all
from mmdp_policies.rl.rebalance_v1.features import RecentDemand, count_new_requests


class Played(NamedTuple):
    """This is how far a period has come: its cost and its length so far, and whether it and the episode have ended."""

    cost_s: float = 0.0
    dt: float = 0.0
    is_over: bool = False
    truncated: bool = False


class Episode(NamedTuple):
    """Compiled code follows one episode through its observation, its recent requests and each node's station."""

    seen: Observation
    recent: RecentDemand
    catchments: NDArray[np.intp]


@allocating
def play_decision(job: BoxedJob, episode: Episode, targets: NDArray[np.int64], before: Played) -> Played:
    """Apply the targets, run to the next decision, and add that step to the period."""
    reward, dt, truncated = step_job(job, targets)
    is_due = count_new_requests(episode.recent, episode.seen, episode.catchments)
    return Played(before.cost_s - reward, before.dt + dt, is_due or truncated, truncated)


@compiled
def play_steered(
    job: BoxedJob,
    episode: Episode,
    box: Box[tuple[CoverageModel, Floats]],
    tables: StationTables,
    routes: Routes,
    steering: Steering,
) -> Played:
    """Play to the end of the period with the dispatcher of ``MMDP-Rebalance-v1``."""
    played = Played(0.0, 0.0, False, False)
    while not played.is_over:
        played = play_decision(job, episode, assign_all(box, tables, routes, episode.seen, steering), played)
    return played
