"""A plain-torch agent that imitates cover on MMDP-Rebalance-v1, and then enters the benchmark."""

from functools import partial

import gymnasium as gym
import torch

import mmdp_lab
from mmdp_policies import as_policy

ENV_ID = "mmdp_policies:MMDP-Rebalance-v1"
THRIFT = -0.6

env = gym.make(ENV_ID, task="surge", split="train", expert="cover")
rows = []
wanted = []
for seed in range(4):
    observation, info = env.reset(seed=seed)
    while "metrics" not in info:
        is_station = observation["station_mask"] > 0
        rows.append(torch.from_numpy(observation["stations"][is_station]))
        wanted.append(torch.from_numpy(info["expert_action"][:-1][is_station]))
        observation, _, _, _, info = env.step(info["expert_action"])

torch.manual_seed(0)
features = torch.cat(rows)
network = torch.nn.Sequential(torch.nn.Linear(features.shape[1], 32), torch.nn.Tanh(), torch.nn.Linear(32, 1))
optimiser = torch.optim.Adam(network.parameters(), 0.01)
for _ in range(200):
    optimiser.zero_grad()
    torch.nn.functional.mse_loss(network(features)[:, 0], torch.cat(wanted)).backward()
    optimiser.step()


def agent(observation):
    """One network scores every station."""
    scores = network(torch.from_numpy(observation["stations"]))[:, 0]
    return torch.cat([scores, torch.tensor([THRIFT])])


print(mmdp_lab.bench({"imitator": partial(as_policy, agent, ENV_ID)}, tasks=["surge"], references=False))
