"""Step a `DispatchEnv` from compiled code, so that a compiled dispatcher can play many decisions without the GIL.

Python gets the environment's job with `job_of`, compiled code passes it to `step_job`, and Python calls `end_episode`
if the episode has reached its horizon. These steps are not rendered. `run_together` plays several environments at once.
A `BoxedSimulation` serves a compiled loop that steps different scenarios in turn.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.options.tables import make_options
from mmdp_gym.engine.kernel.step import BAD_ACTION, Job, run
from mmdp_gym.engine.logs import requests_of
from mmdp_gym.engine.maps.routes import is_complete
from mmdp_gym.engine.metrics import episode_metrics
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.engine.threads import run_together, usable_cores
from mmdp_gym.envs.single import DispatchEnv
from mmdp_gym.jit import Box, allocating
from mmdp_gym.world.scenario import Scenario

__all__ = ["BoxedJob", "end_episode", "job_of", "run_together", "step_job", "suits_any_thread", "usable_cores"]
__all__ += ["BoxedSimulation", "episode_metrics", "requests_of", "run"]

BoxedJob = Box[Job]


class BoxedSimulation(Simulation):
    """This simulation always has `Options`, even if it needs none, so the jobs of all scenarios have one type."""

    def _bind(self) -> None:
        self.options = self.options or make_options(self.scenario, self.shape[0], logged=False)
        super()._bind()


def suits_any_thread(scenario: Scenario) -> bool:
    """Return whether threads can take turns with a scenario. On a large network, each would find its own routes."""
    return is_complete(scenario.network)


def job_of(world: DispatchEnv | Simulation) -> BoxedJob:
    """Return the job that the world's own `step` runs. On a large network, only this thread may use it."""
    simulation = world if isinstance(world, Simulation) else world._simulation
    simulation._use_own_routes()
    step: Any = simulation._step  # `bind` made it, with the job as its first argument.
    return step.args[0]


@allocating
def step_job(job: BoxedJob, targets: NDArray[np.int64]) -> tuple[float, float, bool]:
    """Apply (1, N) targets to a running episode. Return the reward, the seconds that passed, and whether it ended."""
    if run(job, targets) == BAD_ACTION:
        raise ValueError("A dispatcher chose a target outside the action space.")
    outcome = job.contents.state.outcome[0]
    return outcome.reward, outcome.dt, outcome.truncated


def end_episode(env: DispatchEnv) -> dict[str, Any]:
    """Tell the environment that `step_job` has ended its episode, and return the episode's metrics."""
    env._running = False
    return episode_metrics(env._simulation)
