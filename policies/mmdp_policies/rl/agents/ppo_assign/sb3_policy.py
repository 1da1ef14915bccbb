"""This module lets stable-baselines3 train the network of ``ppo-assign``. Saved models name it, so it must not move."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from mmdp_gym import InputError
from mmdp_policies.rl.agents.ppo_assign.matching import matched_actions
from mmdp_policies.rl.agents.ppo_assign.scores import LAYERS, RULED_OUT, Backend, pair_scores
from mmdp_policies.rl.assign_v0.spaces import FLEET_FEATURES, TARGET_FEATURES, VEHICLE_FEATURES, Shown

Batch = Mapping[str, Tensor]
_SINKHORN_ROUNDS = 25
_PRICE_STEP = 1.9  # Steps of nearly twice the usual size make the prices converge sooner.
_CRITIC_WIDTH = 64
_CRITIC_SCALE = 10.0  # This factor lets the values keep up at a learning rate that suits the scores.
_IS_STATION, _IS_CUSTOMER = map(TARGET_FEATURES.index, ("is_station", "is_customer"))


class Choices(NamedTuple):
    """This is the distribution of actions in training. It never sends two vehicles to one customer.

    The customers choose in turn, the oldest first, among the vehicles that are left and none. The other vehicles then
    each choose a station. Every choice is a softmax of the scores.

    Attributes
    ----------
    stations
        The (batch, vehicles, stations) logarithms of the chances.
    customers
        The (batch, vehicles, customers) scores.
    first_customer
        The (batch, 1) number of the first target that is a customer.
    """

    stations: Tensor
    customers: Tensor
    first_customer: Tensor

    @classmethod
    def of(cls, scores: Tensor, shown: Batch) -> "Choices":
        is_station, is_customer = (shown["targets"][..., kind] for kind in (_IS_STATION, _IS_CUSTOMER))
        n_stations = shown["station_times"].shape[1]
        stations = scores[..., :n_stations].masked_fill(is_station[:, None, :n_stations] == 0, RULED_OUT)
        first = is_station.sum(dim=1, keepdim=True).long()
        columns = first + torch.arange(int(is_customer.sum(dim=1).max()))
        is_beyond = columns >= scores.shape[2]
        customers = scores.gather(2, columns.masked_fill(is_beyond, 0)[:, None].expand(-1, scores.shape[1], -1))
        return cls(stations.log_softmax(dim=2), customers.masked_fill(is_beyond[:, None], RULED_OUT), first)

    def sample(self) -> Tensor:
        """Draw a batch of actions. The largest score after adding Gumbel noise is a draw from the softmax."""

        def noisy(scores: Tensor) -> Tensor:
            return scores - (-torch.rand_like(scores).clamp(min=1e-20).log()).log()

        actions = noisy(self.stations).argmax(dim=2)
        for slot in range(self.customers.shape[2]):
            scores = self.customers[..., slot].masked_fill(actions >= self.first_customer, RULED_OUT)
            chosen = noisy(nn.functional.pad(scores, (0, 1))).argmax(dim=1, keepdim=True)
            actions = torch.where(torch.arange(actions.shape[1]) == chosen, self.first_customer + slot, actions)
        return actions

    def imitation_loss(self, actions: Tensor) -> Tensor:
        """Return a loss for each action that is least where exact matching on the scores gives that action.

        For the stations it is the cross-entropy. For the customers it is the Fenchel-Young loss of the matching, whose
        gradient is the scores' own soft matching minus the action's. The chances of `log_chances` would teach the wrong
        scores here, since an older customer may have to leave its best vehicle to a newer one.
        """
        slots = (actions - self.first_customer)[..., None]
        taken = (slots == torch.arange(self.customers.shape[2])).float()
        with torch.no_grad():  # Sinkhorn's method prices the vehicles that several customers want.
            prices = torch.zeros_like(self.stations[..., :1])
            for _ in range(_SINKHORN_ROUNDS):
                shares = nn.functional.pad(self.customers - prices, (0, 0, 0, 1)).softmax(dim=1)[:, :-1]
                prices = (prices + shares.sum(dim=2, keepdim=True).clamp(min=1e-9).log() * _PRICE_STEP).clamp(min=0)
        is_known = (taken * self.customers).sum(dim=1, keepdim=True) > RULED_OUT  # A ruled-out pair teaches nothing.
        of_customers = ((shares - taken) * self.customers * is_known).sum(dim=(1, 2))
        of_vehicles = self.stations.gather(2, actions[..., None] * (slots < 0)) * (slots < 0)
        return of_customers - (of_vehicles * (of_vehicles > RULED_OUT / 2)).sum(dim=(1, 2))

    def log_chances(self, actions: Tensor) -> Tensor:
        """Return the logarithm of each action's chance."""
        slots = (actions - self.first_customer)[..., None]
        turns = torch.arange(self.customers.shape[2])
        left = self.customers.masked_fill((slots >= 0) & (slots < turns), RULED_OUT)
        of_customers = (left * (slots == turns)).sum(dim=1) - nn.functional.pad(left, (0, 0, 0, 1)).logsumexp(dim=1)
        of_vehicles = self.stations.gather(2, actions[..., None] * (slots < 0)) * (slots < 0)
        return of_customers.sum(dim=1) + of_vehicles.sum(dim=(1, 2))


class AssignPolicy(ActorCriticPolicy):
    """This policy is for PPO or A2C on ``MMDP-Assign-v0``. It masks its actions by itself, and fits any town.

    Pass the class to the algorithm, as in ``PPO(AssignPolicy, env)``, which then makes it. In training it draws its
    actions. With ``deterministic=True``, ``predict`` matches exactly on the network's scores.

    Parameters
    ----------
    observation_space, action_space
        The spaces of the environment.
    lr_schedule
        The learning rate, as in stable-baselines3's ``ActorCriticPolicy``.
    net_arch, activation_fn, ortho_init, use_sde, log_std_init, full_std, use_expln, squash_output
        These have no effect, since the network is fixed and the actions are discrete.
    features_extractor_class, features_extractor_kwargs, share_features_extractor, normalize_images
        These have no effect either.
    optimizer_class, optimizer_kwargs
        The optimiser and its settings, by default Adam.

    Raises
    ------
    InputError
        If the environment is not ``MMDP-Assign-v0``.
    """

    def _build(self, lr_schedule: Schedule) -> None:
        if not isinstance(self.observation_space, spaces.Dict) or set(self.observation_space) != set(Shown._fields):
            raise InputError("AssignPolicy needs the environment MMDP-Assign-v0, without a wrapper that flattens it.")
        self.layers = nn.ModuleDict({name: nn.Linear(*sizes) for name, sizes in LAYERS.items()})
        for name in ("presence", "demand", "score", "shortcut"):
            nn.init.zeros_(self.layers[name].get_parameter("weight"))
        # Before any learning, a pickup within five mean trips beats none, and sooner is better.
        self.layers["pickup"].load_state_dict({"weight": torch.tensor([[-1.0, 0.0, 0.0]]), "bias": torch.tensor([5.0])})
        n_inputs = len(FLEET_FEATURES) + len(VEHICLE_FEATURES) + len(TARGET_FEATURES) + 1
        self.critic = nn.Sequential(
            nn.Linear(n_inputs, _CRITIC_WIDTH),
            nn.ReLU(),
            nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
            nn.ReLU(),
            nn.Linear(_CRITIC_WIDTH, 1),
        )
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1), **self.optimizer_kwargs})

    def _scores(self, shown: Batch) -> Tensor:
        backend = Backend(
            torch,
            lambda name, inputs: self.layers[name](inputs),
            torch.relu_,
            lambda array, k: array.index_select(0, k),
        )
        return pair_scores(backend, shown)

    def _choices(self, shown: Batch) -> Choices:
        return Choices.of(self._scores(shown), shown)

    def predict_values(self, obs: Any) -> Tensor:
        """Estimate the return from the fleet, its mean vehicle, and its customers with their quickest vehicles.

        Parameters
        ----------
        obs
            A batch of observations, as tensors.

        Returns
        -------
        torch.Tensor
            The (batch, 1) values.
        """
        n_vehicles = obs["vehicle_mask"].sum(dim=1, keepdim=True)
        is_customer = obs["targets"][..., _IS_CUSTOMER, None]
        quickest = obs["pairs"][..., 0].masked_fill(obs["action_mask"] == 0, 5.0).amin(dim=1)[..., None]
        customers = (torch.cat([obs["targets"], quickest], dim=2) * is_customer).sum(dim=1) / 4
        return _CRITIC_SCALE * self.critic(
            torch.cat([obs["fleet"], obs["vehicles"].sum(dim=1) / n_vehicles, customers], dim=1)
        )

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Choose an action for each observation.

        Parameters
        ----------
        obs
            A batch of observations, as tensors.
        deterministic
            Whether to match on the scores, and not to draw.

        Returns
        -------
        tuple of torch.Tensor
            The actions, the values, and the logarithms of the actions' chances.
        """
        choices = self._choices(obs)
        actions = self._predict(obs, True) if deterministic else choices.sample()
        return actions, self.predict_values(obs), choices.log_chances(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        """Judge actions that were taken.

        Parameters
        ----------
        obs, actions
            A batch of observations and their actions, as tensors.

        Returns
        -------
        tuple
            The values, the logarithms of the actions' chances, and None, since the entropy has no closed form.
        """
        return self.predict_values(obs), self._choices(obs).log_chances(actions.long()), None

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        if not deterministic:
            return self._choices(observation).sample()
        arrays = {key: values.numpy() for key, values in observation.items()}
        return torch.from_numpy(matched_actions(self._scores(observation).detach().numpy(), arrays))
