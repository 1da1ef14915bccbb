"""This is the recipe of ``ppo-assign``: its environments, its imitation, and PPO's settings, which were set by hand."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import VectorWrapper
from stable_baselines3 import PPO

from mmdp_gym import Scenario
from mmdp_gym.world.tasks import suite_of
from mmdp_policies.rl.assign_v0.spaces import FLEET_FEATURES, USUAL_TRIP_S
from mmdp_policies.rl.assign_v0.vector import AssignVectorEnv
from mmdp_policies.sb3 import AssignPolicy, NativeVecEnv, imitate

SUITE = 2
_IMITATED_PER_STEP = 3  # Imitation plays so many decisions for each one that PPO is to play.
_DENSE = "dense"  # This task has spaces of its own, since the others would be padded to five times their size.
_COPIES, _DENSE_COPIES = 40, 2
_PAIRS_PER_STEP = 40_000  # This limit on the pairs of all copies bounds the memory, on a user's large scenario.
_RATE, _RATE_AFTER_IMITATION = 3e-3, 1e-4


class _InMeanTrips(VectorWrapper):
    """This wrapper makes the reward minus the step's cost in mean trips, so that steps weigh alike in all towns."""

    def step(self, actions: Any) -> Any:
        observations, _, terminated, truncated, info = self.env.step(actions)
        trips_s = USUAL_TRIP_S * np.exp(observations["fleet"][:, FLEET_FEATURES.index("trip_length")])
        return observations, -info["cost_s"] / trips_s, terminated, truncated, info


def _envs(scenario: Scenario, options: dict[str, Any], expert: str | None = None) -> list[AssignVectorEnv]:
    """Make the environments. PPO takes only the first, since it needs one space."""
    if options["towns"]:
        sparse = [task for task in suite_of(options["suite"]).tasks if task != _DENSE]
        groups = (_COPIES, sparse), (_DENSE_COPIES, [_DENSE])
        return [AssignVectorEnv(count, task=tasks, suite=options["suite"], expert=expert) for count, tasks in groups]
    n_pairs = scenario.n_vehicles * (scenario.n_stations + scenario.n_vehicles)
    return [AssignVectorEnv(max(2, min(_COPIES, _PAIRS_PER_STEP // n_pairs)), scenario=scenario, expert=expert)]


def build_assign(scenario: Scenario, seed: int, options: dict[str, Any]) -> PPO:
    """Set PPO up, on the suite's training towns or on one scenario."""
    env = _envs(scenario, options)[0]
    return PPO(
        AssignPolicy,
        NativeVecEnv(_InMeanTrips(env)),
        _RATE_AFTER_IMITATION if options["imitates"] else _RATE,
        n_steps=64,
        batch_size=4 * env.num_envs,
        n_epochs=1,
        gamma=0.95,
        gae_lambda=0.8,
        max_grad_norm=5,
        seed=seed,
        device="cpu",
    )


def imitate_first(model: Any, scenario: Scenario, about: dict[str, Any], report: Callable[..., Any]) -> None:
    """Teach the model's network the policy that the run's description ``about`` names."""

    def show(done: float, loss: float) -> None:
        report(note=f"imitating {about['clone']}: {done:.0%}")

    envs = _envs(scenario, about["options"], about["clone"])
    imitate(model.policy, envs, max(_IMITATED_PER_STEP * about["total"], 1), about["seed"], show)
