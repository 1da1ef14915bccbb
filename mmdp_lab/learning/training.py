"""This module conducts a training run: it learns, evaluates, writes checkpoints, and resumes from them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle, product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mmdp_gym import InputError, Scenario, seeds
from mmdp_gym.world.tasks import SUITES, task_town
from mmdp_lab.results.result import Result
from mmdp_lab.running.episodes import Run, batches, run_batch
from mmdp_lab.running.policy_adapter import PolicyAdapter
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_policies.rl.agents.weights import MODEL_FILE, write_model

if TYPE_CHECKING:
    from stable_baselines3 import PPO

CHECKPOINT_FILE = "checkpoint.npz"
_CHECKPOINTS = {"ppo": 20, "ppo-b1": 20, "ppo-any": 10, "ppo-assign": 2}  # They are fewer where evaluating is slow.
_RUN_SEEDS = 10**5  # So many episodes' seeds are set aside for each training seed.
_RESUME_SEEDS = 10**3  # Within those, each resumption gets so many of its own, so that it meets new episodes.


def falling_rate(first_rate: float, rollout_share: float) -> Callable[[float], float]:
    """Make a learning rate that falls linearly, and is taken at the start of each rollout.

    stable-baselines3 asks with the share of the run that is left *after* the rollout, which is 0 at the last update.
    """
    return lambda share_left: first_rate * min(max(share_left, 0.0) + rollout_share, 1.0)


@dataclass
class Training:
    """This is one run, which writes to ``folder``. ``about`` is its description in the model's file.

    One step of the model counts as ``decisions`` decisions, since an agent may hold its action for a while.
    """

    model: "PPO"
    world: Scenario
    folder: Path
    about: dict[str, Any]
    eval_episodes: int
    decisions: int

    @property
    def _steps(self) -> int:
        return self.decisions * self.model.num_timesteps

    def run(self, saved: dict[str, Any], report: Callable[..., Any]) -> None:
        """Train up to the budget, from the arrays of a checkpoint if there are any. ``report`` shows the progress."""
        from stable_baselines3.common.callbacks import BaseCallback
        from stable_baselines3.common.logger import configure

        from mmdp_lab.learning.assign_recipe import imitate_first
        from mmdp_policies.sb3 import clone

        model: Any = self.model
        about = self.about
        if saved:
            self._restore(saved)
        elif about["clone"] and about["agent"] == "ppo-assign":
            imitate_first(model, self.world, about, report)
        elif about["clone"]:
            report(note=f"cloning {about['clone']}")
            teacher: Any = PolicyAdapter(PolicySpec.parse(about["clone"]).build(self.world))
            clone(model.policy, teacher, self.world, seed=about["seed"])
        model.set_logger(configure(str(self.folder / "tensorboard"), ["tensorboard"]))
        offset = len(about["curve"]) * _RESUME_SEEDS % _RUN_SEEDS
        model.env.seed(seeds.TRAINING + about["seed"] * _RUN_SEEDS + offset)

        def save_if_due(every: float) -> None:
            if not about["curve"] or self._steps - about["steps"] >= every:
                report(note=f"wait {self._save():.1f} s")
            report(completed=min(self._steps, about["total"]))

        class Checkpoints(BaseCallback):
            def _on_rollout_start(self) -> None:
                save_if_due(about["total"] / _CHECKPOINTS[about["agent"]])

            def _on_step(self) -> bool:
                return True

        try:
            if about["total"] > self._steps:
                left = -(-(about["total"] - self._steps) // self.decisions)
                rollout_share = model.n_steps * model.n_envs / (model.num_timesteps + left)
                model.lr_schedule = falling_rate(model.learning_rate, rollout_share)
                model.learn(left, Checkpoints(), reset_num_timesteps=False)
            save_if_due(1)
        finally:
            model.logger.close()

    def _restore(self, saved: dict[str, Any]) -> None:
        import torch

        policy = self.model.policy
        tensors = {name: torch.from_numpy(array) for name, array in saved.items()}
        policy.load_state_dict({name: tensors[f"weights/{name}"] for name in policy.state_dict()})
        for name, parameter in policy.named_parameters():
            prefix = f"optimiser/{name}/"
            moments = {key.removeprefix(prefix): value for key, value in tensors.items() if key.startswith(prefix)}
            policy.optimizer.state[parameter].update(moments)
        self.model.num_timesteps = self.about["steps"] // self.decisions

    def _evaluate(self, spec: PolicySpec) -> tuple[float, float]:
        """Return the mean wait and the score. Over towns, one episode each, they are geometric means."""
        validation = range(seeds.VALIDATION, seeds.VALIDATION + self.eval_episodes)
        cases = [(self.world, validation)]
        if self.about["options"].get("towns"):
            suite = self.about["options"].get("suite", 1)
            towns = cycle(product(range(SUITES[suite].splits["validation"]), SUITES[suite].tasks))
            cases = [
                (task_town(task, "validation", number, suite), range(seed, seed + 1))
                for seed, (number, task) in zip(validation, towns, strict=False)
            ]
        figures = []
        for world, episodes in cases:
            agent = spec.build(world)
            run = Run()
            for part in batches(world, agent, episodes):
                run.extend(run_batch(world, agent, part))
            figures.append([Result("", run).mean(metric) for metric in ("wait_time_s", "score_s")])
        if np.isnan(figures).any():
            raise InputError(
                "No episode of the evaluation had a request. Use a longer horizon or more --eval-episodes."
            )
        wait_s, score_s = figures[0] if len(figures) == 1 else np.exp(np.log(figures).mean(axis=0)).tolist()
        return wait_s, score_s

    def _save(self) -> float:
        """Write the checkpoint, evaluate it as a user would load it, and keep it as the model if it is the best."""
        policy = self.model.policy
        about = self.about
        checkpoint = self.folder / CHECKPOINT_FILE
        weights = {f"weights/{name}": tensor.numpy() for name, tensor in policy.state_dict().items()}
        moments = {
            f"optimiser/{name}/{key}": tensor.numpy()
            for name, parameter in policy.named_parameters()
            for key, tensor in policy.optimizer.state[parameter].items()
        }
        about["steps"] = self._steps
        write_model(checkpoint, about, weights | moments)
        wait_s, score_s = self._evaluate(PolicySpec(about["agent"], {"path": checkpoint}))
        about["curve"].append([about["steps"], wait_s])
        is_best = wait_s <= min(wait for _, wait in about["curve"])
        if "standard" in about["options"] or about["agent"] == "ppo-assign":  # These learn on the score.
            about["scores"] = [*about.get("scores", ()), score_s]
            is_best = score_s <= min(about["scores"])
        if is_best:
            write_model(self.folder / MODEL_FILE, about, weights)
        write_model(checkpoint, about, weights | moments)
        self.model.logger.record("eval/wait_time_s", wait_s)
        self.model.logger.record("eval/score_s", score_s)
        self.model.logger.dump(about["steps"])
        return wait_s
