"""Training an agent, with evaluation, checkpoints and resuming."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mmdp_gym import InputError, Scenario, load_scenario
from mmdp_gym.errors import check_count, check_names, import_extra
from mmdp_gym.files import PathLike, check_writable
from mmdp_gym.world.builtin import ScenarioLike
from mmdp_lab import seeds
from mmdp_lab.calling import Caller
from mmdp_lab.episodes import batches, run_batch
from mmdp_lab.progress import progress_bar
from mmdp_lab.specs import PolicySpec
from mmdp_policies.rl.weights import MODEL_FILE, fit_of, read_model, write_model

_CHECKPOINT_FILE = "checkpoint.npz"
_CHECKPOINTS = 20
_RUN_SEEDS = 10**5  # episodes' seeds set aside for each training seed
_LEG_SEEDS = 10**3  # and within those for each resumption, so that it meets new episodes


def train(
    agent: str,
    out: PathLike,
    scenario: ScenarioLike = "paper",
    *,
    steps: int | None = None,
    seed: int = 0,
    clone: str | None = None,
    formulation: str | None = None,
    scale_tau: bool = False,
    eval_episodes: int = 32,
    resume: bool = False,
    progress: bool = False,
) -> list[tuple[int, float]]:
    """Train an agent with PPO on episodes drawn from the scenario's history.

    ``out`` gets ``model.npz`` (the best at evaluation), ``checkpoint.npz`` (the latest) and TensorBoard logs.

    Parameters
    ----------
    agent
        ``"ppo"`` makes the assignment. ``"ppo-b1"`` sets B1 for a QUBO dispatcher.
    steps
        Decisions to learn from, in all.
    clone
        For ``ppo``: a policy to imitate first.
    formulation, scale_tau
        For ``ppo-b1``: the dispatcher, such as ``"static:solver=sqa"``, and whether to scale each τ too.
    eval_episodes
        Played at each checkpoint, on seeds that neither training nor a report uses.
    resume
        Go on from the checkpoint in ``out``, with the agent's settings as they were.

    Returns
    -------
    The learning curve: steps, and the mean wait in seconds.
    """
    for module in ("stable_baselines3", "tensorboard"):
        import_extra(module, "rl", "Training")
    from mmdp_lab.agents import AGENTS  # loads torch

    check_names("agent", [agent], AGENTS)
    world, folder = load_scenario(scenario).without_future(), Path(out)
    arrays: dict[str, Any] = {}
    if resume:
        about, arrays = read_model(folder / _CHECKPOINT_FILE)
        if (about["agent"], about["fingerprint"]) != (agent, world.fingerprint):
            raise InputError(
                f"{folder} holds {about['agent']} on {about['scenario']}. Resume with the same agent and scenario."
            )
    else:
        if folder.is_dir() and any(folder.iterdir()):
            raise InputError(f"{folder} already exists. Choose another folder, or go on with --resume.")
        check_writable(folder, False, folder=True)
        about = _describe(agent, world, seed, clone, formulation, scale_tau) | {"total": AGENTS[agent].steps}
    about["total"] = check_count("steps", about["total"] if steps is None else steps, 0)
    model = AGENTS[agent].build(world, about["seed"], about["options"])
    training = _Training(model, world, folder, about, check_count("eval_episodes", eval_episodes))
    with progress_bar(f"Training {agent}", about["total"], progress, about["steps"]) as report:
        training.run(arrays, report)
    return [(step, wait_s) for step, wait_s in about["curve"]]


def _describe(
    agent: str, world: Scenario, seed: int, clone: str | None, formulation: str | None, scale_tau: bool
) -> dict[str, Any]:
    if (agent == "ppo" and (formulation or scale_tau)) or (agent == "ppo-b1" and clone):
        raise InputError("--clone belongs to ppo. --formulation and --scale-tau belong to ppo-b1.")
    spec = PolicySpec.parse(formulation or "dynamic")
    options = {"formulation": spec.name, "policy_options": spec.options, "scale_tau": scale_tau}
    return {
        "agent": agent,
        "scenario": repr(world),
        "fingerprint": world.fingerprint,
        "fit": fit_of(world),
        "seed": check_count("seed", seed, 0, 9_999),
        "clone": clone,
        "options": options if agent == "ppo-b1" else {},
        "steps": 0,
        "curve": [],
    }


@dataclass
class _Training:
    model: Any
    world: Scenario
    folder: Path
    about: dict[str, Any]
    eval_episodes: int

    def run(self, saved: dict[str, Any], report: Callable[..., Any]) -> None:
        from stable_baselines3.common.callbacks import BaseCallback
        from stable_baselines3.common.logger import configure

        from mmdp_policies.sb3 import clone

        model, about = self.model, self.about
        if saved:
            self._restore(saved)
        elif about["clone"]:
            report(note=f"cloning {about['clone']}")
            clone(
                model.policy, Caller(PolicySpec.parse(about["clone"]).build(self.world)), self.world, seed=about["seed"]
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
                save_if_due(about["total"] / _CHECKPOINTS)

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

        policy, tensors = self.model.policy, {name: torch.from_numpy(array) for name, array in saved.items()}
        policy.load_state_dict({name: tensors[f"weights/{name}"] for name in policy.state_dict()})
        for name, parameter in policy.named_parameters():
            prefix = f"optimiser/{name}/"
            moments = {key.removeprefix(prefix): value for key, value in tensors.items() if key.startswith(prefix)}
            policy.optimizer.state[parameter].update(moments)
        self.model.num_timesteps = self.about["steps"]

    def _save(self) -> float:
        """Write the checkpoint, evaluate it as a user would load it, and keep it as the model if it is the best."""
        policy, about, checkpoint = self.model.policy, self.about, self.folder / _CHECKPOINT_FILE
        weights = {f"weights/{name}": tensor.numpy() for name, tensor in policy.state_dict().items()}
        moments = {
            f"optimiser/{name}/{key}": tensor.numpy()
            for name, parameter in policy.named_parameters()
            for key, tensor in policy.optimizer.state[parameter].items()
        }
        about["steps"] = self.model.num_timesteps
        write_model(checkpoint, about, weights | moments)
        agent = PolicySpec(about["agent"], {"path": checkpoint}).build(self.world)
        parts = batches(self.world, agent, range(seeds.VALIDATION, seeds.VALIDATION + self.eval_episodes))
        wait_s = float(
            np.mean([w for part in parts for w in run_batch(self.world, agent, part).metrics["wait_time_s"]])
        )
        about["curve"].append([about["steps"], wait_s])
        if wait_s <= min(wait for _, wait in about["curve"]):
            write_model(self.folder / MODEL_FILE, about, weights)
        write_model(checkpoint, about, weights | moments)
        self.model.logger.record("eval/wait_time_s", wait_s)
        self.model.logger.dump(about["steps"])
        return wait_s
