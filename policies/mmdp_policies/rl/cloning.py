"""Behaviour cloning gives a `PairPolicy` a warm start from any policy."""

import numpy as np
import torch

from mmdp_gym import DispatchVectorEnv
from mmdp_gym.engine import as_batch
from mmdp_gym.errors import check_count
from mmdp_gym.seeds import CLONING
from mmdp_gym.wrappers.features import PairEncoder
from mmdp_policies.dispatchers.base import Policy, ScenarioOrEnv, scenario_of
from mmdp_policies.rl.network import PairPolicy

# These were set by hand.
_ENVS = 64
_BATCH = 256
_EPOCHS = 3


def clone(student: PairPolicy, teacher: Policy, env: ScenarioOrEnv, decisions: int = 50_000, seed: int = 0) -> float:
    """Fit ``student`` to what ``teacher`` does on episodes drawn from the scenario's history.

    Parameters
    ----------
    student
        The network to train, as in ``model.policy``. It is changed in place.
    teacher
        A policy whose ``predict`` takes batches of observations, as the built-in ones do.
    env
        The environment or the scenario to draw episodes from.
    decisions
        How many decisions to learn from, at least 1.
    seed
        A whole number of at least 0, which chooses the episodes and the order of learning.

    Returns
    -------
    float
        The share of the teacher's targets that the student chose too, in the last pass over the data.

    Raises
    ------
    InputError
        If ``decisions`` or ``seed`` is out of its range.
    """
    scenario = scenario_of(env).replace(replay=None, past=None)
    world = DispatchVectorEnv(_ENVS, scenario)
    encoder = PairEncoder(scenario)
    observations, _ = world.reset(seed=CLONING + check_count("seed", seed, 0) * _ENVS)
    shown = []
    taught = []
    for _ in range(-(-check_count("decisions", decisions) // _ENVS)):
        shown.append(encoder.encode(as_batch(scenario, observations)[0]))
        taught.append(teacher.predict(observations)[0])
        observations = world.step(taught[-1])[0]
    pairs = torch.from_numpy(np.concatenate(shown))
    targets = torch.from_numpy(np.concatenate(taught)).long()
    # A target that the student may not choose, such as a customer beyond the N oldest, teaches nothing.
    within = targets.clamp(max=pairs.shape[2] - 1)
    targets[(within != targets) | (pairs[..., 0].gather(2, within[..., None])[..., 0] == 0)] = -1
    optimiser = torch.optim.Adam(student.parameters(), 3e-3)
    generator = torch.Generator().manual_seed(seed)
    for _ in range(_EPOCHS):
        agreed = 0
        for rows in torch.randperm(len(pairs), generator=generator).split(_BATCH):
            scores = student.mlp_extractor.forward_actor(pairs[rows]).view(-1, pairs.shape[2])
            loss = torch.nn.functional.cross_entropy(scores, targets[rows].flatten(), ignore_index=-1)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            agreed += int((scores.argmax(dim=1) == targets[rows].flatten()).sum())
    return agreed / targets.numel()
