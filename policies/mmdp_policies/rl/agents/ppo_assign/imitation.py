"""This module teaches an `AssignPolicy` what an expert does, by DAgger (Ross, Gordon and Bagnell, arXiv 1011.0686).

The student drives, and the expert only says what it would do. So the student also learns to mend its own mistakes,
which the expert's own episodes would never show. The constants were set by hand.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from mmdp_gym import InputError
from mmdp_gym.errors import check_count
from mmdp_policies.rl.agents.ppo_assign.sb3_policy import AssignPolicy
from mmdp_policies.rl.agents.ppo_assign.scores import shift_scores

_LEARNING_RATE = 6e-3
_EXPERT_DRIVES = 0.1  # the share of the run, at its start, in which the student is too poor to drive
_KEPT_STEPS = 100  # Batches are drawn from so many steps of the copies, since one step follows from the last.
_KEEP_EVERY = 2
# Where the student is unsure, its chances are spread over several moves, and so staying is too often its likeliest
# single choice. This shift of the scores undoes that. It was chosen on validation towns.
_FOR_MOVING = 1.0
_SHARPENING = 3.0  # The scores are then multiplied by this, so that the actions that PPO draws are near the best ones.


class _Lessons:
    """This class plays one vector environment, and keeps its latest observations with the expert's actions."""

    def __init__(self, env: VectorEnv[Any, Any, Any], seed: int) -> None:
        self._env = env
        self._shown, self._info = env.reset(seed=seed)
        if "expert_action" not in self._info:
            raise InputError('Imitation needs an environment with an expert, as in expert="cover".')
        self._kept: dict[str, NDArray[Any]] = {}
        self._n_kept = 0

    def play(self, student: AssignPolicy | None) -> None:
        """Keep the present step, and go on by the student's actions, or by the expert's if there is no student."""
        count = self._env.num_envs
        first = self._n_kept % (_KEPT_STEPS * count)
        for key, values in (self._shown | {"action": self._info["expert_action"]}).items():
            if key not in self._kept:
                self._kept[key] = np.empty((_KEPT_STEPS * count, *values.shape[1:]), values.dtype)
            self._kept[key][first : first + count] = values
        self._n_kept += count
        for _ in range(_KEEP_EVERY):
            actions = self._info["expert_action"]
            if student:
                with torch.no_grad():
                    actions = student._predict(_tensors(self._shown), deterministic=True).numpy()
            self._shown, *_, self._info = self._env.step(actions)

    def loss(self, student: AssignPolicy, generator: np.random.Generator) -> torch.Tensor:
        """Return the mean loss per vehicle in a batch of the kept steps."""
        rows = generator.integers(min(self._n_kept, len(self._kept["action"])), size=2 * self._env.num_envs)
        batch = _tensors({key: values[rows] for key, values in self._kept.items()})
        return (student._choices(batch).imitation_loss(batch["action"]) / batch["vehicle_mask"].sum(dim=1)).mean()


def _tensors(arrays: dict[str, NDArray[Any]]) -> dict[str, torch.Tensor]:
    return {key: torch.from_numpy(values) for key, values in arrays.items()}


def imitate(
    student: AssignPolicy,
    envs: Sequence[VectorEnv[Any, Any, Any]],
    decisions: int,
    seed: int = 0,
    report: Callable[[float, float], None] | None = None,
) -> None:
    """Train ``student`` to act as the expert of ``envs`` does, on the states that the student itself reaches.

    Parameters
    ----------
    student
        The network to train, as in ``model.policy``. It is changed in place.
    envs
        One or more native vector environments of ``MMDP-Assign-v0``, each made with an ``expert``. Their sizes may
        differ, so small towns need not be padded to the size of large ones. Each update uses all of them.
    decisions
        How many decisions to play in all copies together, at least 1.
    seed
        A whole number of at least 0, which chooses the episodes and the batches.
    report
        A function that is called after each update, with the share of the run that is done and the loss.

    Raises
    ------
    InputError
        If an environment has no expert, or ``decisions`` or ``seed`` is out of its range.
    """
    n_copies = sum(env.num_envs for env in envs)
    n_updates = -(-check_count("decisions", decisions) // (_KEEP_EVERY * n_copies))
    generator = np.random.default_rng(check_count("seed", seed, 0))
    lessons = [_Lessons(env, int(generator.integers(2**32))) for env in envs]
    optimiser = torch.optim.Adam(student.layers.parameters(), _LEARNING_RATE, fused=True)
    for update in range(n_updates):
        done = update / n_updates
        optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - done)
        optimiser.zero_grad()
        loss = torch.zeros(())
        for own, env in zip(lessons, envs, strict=True):
            own.play(student if done >= _EXPERT_DRIVES else None)
            loss = loss + own.loss(student, generator) * env.num_envs / n_copies
        loss.backward()
        torch.nn.utils.clip_grad_norm_(student.layers.parameters(), 1.0)
        optimiser.step()
        if report:
            report(done, loss.item())
    shift_scores(student.layers, _FOR_MOVING, _SHARPENING)
