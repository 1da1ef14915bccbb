"""The course of a training run: learning, evaluation, checkpoints and resuming."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym import InputError, Scenario, random_city
from mmdp_lab.results.result import Result
from mmdp_lab.running import seeds
from mmdp_lab.running.episodes import Run, batches, run_batch
from mmdp_lab.running.policy_adapter import PolicyAdapter
from mmdp_lab.running.policy_text import PolicySpec
from mmdp_policies.rl.agents.weights import MODEL_FILE, write_model

CHECKPOINT_FILE = "checkpoint.npz"
_CHECKPOINTS = 20
_RUN_SEEDS = 10**5  # episodes' seeds set aside for each training seed
_LEG_SEEDS = 10**3  # and within those for each resumption, so that it meets new episodes


@cache
def _validation_town(seed: int) -> Scenario:
    """Its day ends after about 1,500 requests, so that an evaluation stays short."""
    town = random_city(seed)
    so_far = 3600 * np.resize(town.demand.request_rates, 24).cumsum()
    return town.replace(horizon_s=min(town.horizon_s, 3600.0 * (1 + np.searchsorted(so_far, 1500))))


@dataclass
class Training:
    model: Any
    world: Scenario
    folder: Path
    about: dict[str, Any]
    eval_episodes: int

    def run(self, saved: dict[str, Any], report: Callable[..., Any]) -> None:
        from stable_baselines3.common.callbacks import BaseCallback
        from stable_baselines3.common.logger import configure

        from mmdp_policies.sb3 import clone

        model = self.model
        about = self.about
        if saved:
            self._restore(saved)
        elif about["clone"]:
            report(note=f"cloning {about['clone']}")
            clone(
                model.policy,
                PolicyAdapter(PolicySpec.parse(about["clone"]).build(self.world)),
                self.world,
                seed=about["seed"],
            )
        model.set_logger(configure(str(self.folder / "tensorboard"), ["tensorboard"]))
        leg = len(about["curve"]) * _LEG_SEEDS % _RUN_SEEDS
        model.env.seed(seeds.TRAINING + about["seed"] * _RUN_SEEDS + leg)

        def save_if_due(every: float) -> None:
            if not about["curve"] or model.num_timesteps - about["steps"] >= every:
                report(note=f"wait {self._save():.1f} s")
            report(completed=min(model.num_timesteps, about["total"]))

        class Checkpoints(BaseCallback):
            def _on_rollout_start(self) -> None:
                save_if_due(about["total"] / (_CHECKPOINTS // 2 if about["agent"] == "ppo-any" else _CHECKPOINTS))

            def _on_step(self) -> bool:
                return True

        try:
            if about["total"] > model.num_timesteps:
                model.learn(about["total"] - model.num_timesteps, Checkpoints(), reset_num_timesteps=False)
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
        self.model.num_timesteps = self.about["steps"]

    def _evaluate(self, spec: PolicySpec) -> float:
        """The mean wait. Over towns, one episode each, it is the geometric mean of theirs."""
        validation = range(seeds.VALIDATION, seeds.VALIDATION + self.eval_episodes)
        if self.about["options"].get("towns"):
            cases = [(_validation_town(seed), range(seed, seed + 1)) for seed in validation]
        else:
            cases = [(self.world, validation)]
        waits_s = []
        for world, episodes in cases:
            agent = spec.build(world)
            run = Run()
            for part in batches(world, agent, episodes):
                run.extend(run_batch(world, agent, part))
            waits_s.append(Result("", run).mean())
        if np.isnan(waits_s).any():
            raise InputError(
                "No episode of the evaluation had a request. Use a longer horizon or more --eval-episodes."
            )
        return waits_s[0] if len(waits_s) == 1 else float(np.exp(np.log(waits_s).mean()))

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
        about["steps"] = self.model.num_timesteps
        write_model(checkpoint, about, weights | moments)
        wait_s = self._evaluate(PolicySpec(about["agent"], {"path": checkpoint}))
        about["curve"].append([about["steps"], wait_s])
        if wait_s <= min(wait for _, wait in about["curve"]):
            write_model(self.folder / MODEL_FILE, about, weights)
        write_model(checkpoint, about, weights | moments)
        self.model.logger.record("eval/wait_time_s", wait_s)
        self.model.logger.dump(about["steps"])
        return wait_s
