"""`run` is the kernel's entry point. It steps a range of worlds, and writes their outcomes and observations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.demand import DemandTables
from mmdp_gym.engine.kernel.events import advance
from mmdp_gym.engine.kernel.observation import Observation, observe
from mmdp_gym.engine.kernel.options.reset_and_observe import observe_options
from mmdp_gym.engine.kernel.options.tables import Options
from mmdp_gym.engine.kernel.orders import apply_action
from mmdp_gym.engine.kernel.randomness import next_key
from mmdp_gym.engine.kernel.reset import start_episode
from mmdp_gym.engine.kernel.state import FINISHED, RUNNING, SEEDED, UNSEEDED, Model, State, World, world_at
from mmdp_gym.jit import Box, compiled, inlined, outlined
from mmdp_gym.numba_internals import prefetch

START, STEP, STEP_OR_RESTART = range(3)  # a job's mode
BAD_ACTION = -1


class Job(NamedTuple):
    """A job holds all that a call of the kernel needs besides the actions.

    Attributes
    ----------
    mode
        `START` starts the worlds that a reset has marked. `STEP` steps the running worlds, and leaves the others as
        they are. `STEP_OR_RESTART` steps the running worlds, and starts the next episode in the others.
    first, last
        The job covers the worlds from ``first`` up to, but not including, ``last``.
    """

    model: Model
    demand: DemandTables
    options: Options | None
    state: State
    observation: Observation
    mode: int
    first: int
    last: int


@inlined
def _step(model: Model, options: Options | None, world: World, action: NDArray[np.int64], is_new: bool) -> None:
    """Apply the action, run to the next decision and fill in the outcome.

    An episode that has just started takes no action and no time. It only handles the events of its first moment.
    """
    episode = world.episode
    outcome = world.outcome
    start_s = episode.now_s
    waited_s = episode.waited_s
    cancelled = episode.cancelled
    driven_m = episode.entered_m - episode.ahead_m
    outcome.conflicts = outcome.empty_slots = outcome.out_of_range = outcome.station_full = 0
    if not is_new:
        apply_action(model, options, world, action)
    advance(model, options, world, start_s if is_new else episode.end_s)
    outcome.dt = episode.now_s - start_s
    outcome.reward_wait = model.rules.reward_per_wait_s * (episode.waited_s - waited_s)
    outcome.reward_distance = model.rules.reward_per_m * (episode.entered_m - episode.ahead_m - driven_m)
    outcome.reward_cancel = model.rules.reward_per_cancel * (episode.cancelled - cancelled)
    outcome.reward = outcome.reward_wait + outcome.reward_distance + outcome.reward_cancel
    outcome.truncated = episode.now_s >= episode.end_s


@inlined
def _prefetch_requests(state: State, row: int) -> None:
    """Start to load a world's queue, its next request and its requests around the head of the queue.

    They lie far from the previous world's, where the processor would not look by itself. With 1,024 worlds this saves
    from 7% of a step on an idle machine to 25% on a busy one. The extents are set by hand for a small fleet's window.
    """
    head = state.episode[row].queue_head
    prefetch(state.queue, row, head)
    prefetch(state.queue, row, head + 16)
    prefetch(state.requests, row, state.episode[row].arrived)
    for offset in range(-4, 14):
        prefetch(state.requests, row, head + offset)


@outlined
def _run(box: Box[Job], actions: NDArray[np.int64]) -> int:
    """Do the work of `run`, in a function that counts no references to the job's arrays."""
    job = box.contents
    n_targets = len(job.model.tables.stations) + job.observation.customer_node.shape[1]
    for target in actions.flat:
        if not 0 <= target < n_targets:
            return BAD_ACTION
    finished = 0
    for row in range(job.first, job.last):
        _prefetch_requests(job.state, min(row + 1, job.last - 1))
        world = world_at(job.state, row)
        phase = world.episode.phase
        if (job.mode == START and phase not in (SEEDED, UNSEEDED)) or (job.mode == STEP and phase != RUNNING):
            continue
        if phase in (FINISHED, UNSEEDED):
            world.episode.key = next_key(world.episode.key)
        if phase != RUNNING:
            start_episode(job.model, job.demand, job.options, world)
        _step(job.model, job.options, world, actions[row], phase != RUNNING)
        observe(job.model, world, job.observation, row)
        observe_options(job.model.tables, job.options, world, job.observation)
        if world.outcome.truncated:
            world.episode.phase = FINISHED
            finished += 1
    return finished


@compiled
def run(job: Box[Job], actions: NDArray[np.int64]) -> int:
    """Run a job with the (worlds, N) actions of the whole batch, and return how many of the job's worlds finished.

    If any target is outside the action space, the result is `BAD_ACTION`. Every job checks the whole batch, so no world
    moves in that case, even where threads share the batch.
    """
    return _run(job, actions)
