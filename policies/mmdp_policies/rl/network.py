"""A stable-baselines3 policy that scores vehicle-target pairs with shared weights."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from mmdp_gym.errors import InputError
from mmdp_gym.wrappers.features import FEATURES

_WIDTH = 32
_RULED_OUT = -1e4


class _PairNetwork(nn.Module):
    """Each pair is encoded alone, and then scored knowing its vehicle's and its target's other pairs."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__()
        self._shape = shape
        self.encode = nn.Linear(len(FEATURES), _WIDTH)
        self.mix = nn.Linear(_WIDTH, _WIDTH)
        self.from_vehicle = nn.Linear(_WIDTH, _WIDTH)
        self.from_target = nn.Linear(_WIDTH, _WIDTH)
        self.score = nn.Linear(_WIDTH, 1)
        self.shortcut = nn.Linear(len(FEATURES), 1)
        for last in (self.score, self.shortcut):
            nn.init.zeros_(last.weight)
        self.critic_encode = nn.Sequential(nn.Linear(2 * len(FEATURES), 2 * _WIDTH), nn.ReLU())
        self.critic = nn.Sequential(nn.Linear(4 * _WIDTH, 2 * _WIDTH), nn.ReLU(), nn.Linear(2 * _WIDTH, 1))

    def forward(self, features: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        pairs = features.view(-1, *self._shape)
        allowed = pairs[..., 0]
        is_customer = pairs[..., 1]
        codes = self.encode(pairs).relu_()
        vehicles = self.from_vehicle(is_customer[:, :, None, :] @ codes)
        targets = self.from_target(codes.mean(dim=1, keepdim=True))
        hidden = self.mix(codes).add_(vehicles).add_(targets).relu_()
        # The factor lets scores grow decisive at a learning rate that suits the other layers.
        scores = 4 * (self.score(hidden) + self.shortcut(pairs)).squeeze(-1)
        return scores.masked_fill(allowed == 0, _RULED_OUT).flatten(1)

    def forward_critic(self, features: torch.Tensor) -> torch.Tensor:
        """Each target is summed up by its quickest vehicle and by the mean of all."""
        pairs = features.view(-1, *self._shape)
        quickest = pairs[..., FEATURES.index("behind_vehicle"), None] < 0
        targets = torch.cat([(pairs * quickest).sum(dim=1), pairs.mean(dim=1)], dim=-1)
        codes = self.critic_encode(targets)
        is_customer = targets[..., 1:2]
        stations = (codes * (targets[..., :1] - is_customer)).mean(dim=1)
        return 4 * self.critic(torch.cat([stations, (codes * is_customer).sum(dim=1) / 4], dim=-1))


class PairPolicy(ActorCriticPolicy):
    """For PPO or A2C on `mmdp_gym.wrappers.PairFeatures`. It masks its actions by itself."""

    def _build(self, lr_schedule: Any) -> None:
        shape = self.observation_space.shape or ()
        if shape[2:] != (len(FEATURES),):
            raise InputError("PairPolicy needs the environment wrapped in mmdp_gym.wrappers.PairFeatures.")
        parts: dict[str, nn.Module] = {
            "mlp_extractor": _PairNetwork(shape),
            "action_net": nn.Identity(),
            "value_net": nn.Identity(),
        }
        for name, part in parts.items():
            self.add_module(name, part)
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1), **self.optimizer_kwargs})
