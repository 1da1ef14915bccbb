"""This module has a stable-baselines3 policy that scores all vehicle-target pairs with the same weights.

Saved models name `PairPolicy` by this module, so it must not move.
"""

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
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
    """This policy is for PPO or A2C on `mmdp_gym.wrappers.PairFeatures`, and masks its actions by itself.

    Pass the class to the algorithm, as in ``PPO(PairPolicy, env)``, which then makes it.

    Parameters
    ----------
    observation_space, action_space
        The spaces of the wrapped environment.
    lr_schedule
        The learning rate, as in stable-baselines3's ``ActorCriticPolicy``.
    net_arch, activation_fn, ortho_init, use_sde, log_std_init, full_std, use_expln, squash_output
        These have no effect, since the network is fixed and the actions are discrete.
    features_extractor_class, features_extractor_kwargs, share_features_extractor, normalize_images
        Leave these at their defaults.
    optimizer_class, optimizer_kwargs
        The optimiser and its settings, by default Adam.

    Raises
    ------
    InputError
        If the environment is not wrapped in `mmdp_gym.wrappers.PairFeatures`.
    """

    def _build(self, lr_schedule: Schedule) -> None:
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
