"""A recipe sets up one agent of ``mmdp train``: its environment, and PPO's settings, which were set by hand."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from mmdp_gym import DispatchVectorEnv, Scenario, random_city
from mmdp_gym.seeds import TRAINING
from mmdp_gym.world.tasks import suite_of, task_town
from mmdp_gym.wrappers import VectorPairFeatures
from mmdp_lab.learning.assign_recipe import build_assign
from mmdp_policies import CoverParams
from mmdp_policies.rl.agents.ppo_any.control import FACTORS, measure_scaling
from mmdp_policies.rl.agents.ppo_any.training_env import TuningEnv
from mmdp_policies.rl.agents.weights import read_agent
from mmdp_policies.rl.b1_v0.env import B1VectorEnv
from mmdp_policies.rl.legacy.station_env import StationVecEnv
from mmdp_policies.sb3 import NativeVecEnv, PairPolicy

# Discounting is by decision, not by second. A request brings about two decisions whatever the policy does,
# so 0.95 looks about ten requests ahead at any request rate.
_GAMMA = 0.95
_TOWNS = 64
_SCALING_TOWNS = 4  # The scaling of ppo-any's inputs is measured on so many towns of each task.
_ANY_SUITE = 2  # A new ppo-any trains on this version of the suite. A checkpoint that names none is of version 1.
_EPISODES_APART = 1000
# A drive pays off later than the discount looks. At the towns' weight, fine-tuning saves distance and waits longer.
_CITY_DISTANCE_WEIGHT = 0.07
_ROLLOUT_STEPS = 32
_PAIRS_PER_ROLLOUT = 30_000  # This limit on the vehicle-target pairs of all copies bounds the memory.


_ppo = partial(PPO, device="cpu", n_steps=_ROLLOUT_STEPS, gamma=_GAMMA)
_ppo_any = partial(_ppo, "MlpPolicy", gamma=0.9, gae_lambda=0.7)


def _direct(scenario: Scenario, seed: int, options: dict[str, Any]) -> PPO:
    if len(scenario.demand.request_rates) == 1:
        # An untrained agent lets the queue grow without end. Short episodes keep it in states worth learning.
        scenario = scenario.replace(horizon_s=min(scenario.horizon_s, 60 / scenario.demand.mean_rate))
    n_pairs = scenario.n_vehicles * (scenario.n_stations + scenario.n_vehicles)
    n_envs = max(2, min(256, _PAIRS_PER_ROLLOUT // n_pairs))
    env = VectorPairFeatures(DispatchVectorEnv(n_envs, scenario))
    settings: dict[str, Any] = {
        "batch_size": n_envs,
        "n_epochs": 2,
        "gae_lambda": 0.7,
        "vf_coef": 0.1,
        "max_grad_norm": 5,
    }
    return _ppo(PairPolicy, NativeVecEnv(env), 2e-3, seed=seed, **settings)


def _b1(scenario: Scenario, seed: int, options: dict[str, Any]) -> PPO:
    n_envs = max(2, min(512, 4000 // scenario.n_vehicles))
    env = B1VectorEnv(n_envs, scenario=scenario, **options)
    settings: dict[str, Any] = {"batch_size": 4 * n_envs, "n_epochs": 4, "gae_lambda": 0.8}
    model = _ppo("MlpPolicy", NativeVecEnv(env), 1e-3, seed=seed, policy_kwargs={"log_std_init": -1.6}, **settings)
    with torch.no_grad():  # begin as the paper's dispatcher
        bias: Any = model.policy.action_net.bias
        bias[0] = 0.3
        bias[1:] = 0.5
    return model


def any_options(scenario: Scenario | None) -> dict[str, Any]:
    """Return the options of ``ppo-any``, for training on the suite's towns or for fine-tuning it on a city."""
    if scenario is not None:
        shipped = read_agent("ppo-any", None).about["options"]
        own = {"towns": False, "largest_fleet": scenario.n_vehicles}
        return shipped | own
    tasks = suite_of(_ANY_SUITE).tasks
    sample = (task_town(task, "train", k, _ANY_SUITE) for task in tasks for k in range(_SCALING_TOWNS))
    standard = measure_scaling(sample, TRAINING)
    return {
        "towns": True,
        "suite": _ANY_SUITE,
        "factors": FACTORS,
        "params": vars(CoverParams()),
        "standard": standard,
        "largest_fleet": max(task.fleets[1] for task in tasks.values()),
    }


def _any(scenario: Scenario, seed: int, options: dict[str, Any]) -> PPO:
    """Train on the suite's towns from ``cover`` itself, or on one city from the shipped weights."""
    suite = options.get("suite", 1)
    tasks, splits, *_ = suite_of(suite)
    towns: list[Any] = [partial(task_town, task, "train", k, suite) for task in tasks for k in range(splits["train"])]
    towns = towns if options["towns"] else [lambda: scenario]
    make = partial(TuningEnv, towns, options, TRAINING + _EPISODES_APART * seed, {})
    n_envs = max(1, min(32, 1000 // scenario.n_vehicles))
    rate = 2e-3 if options["towns"] else 5e-4
    network = {"net_arch": {"pi": [32, 32], "vf": [64, 64]}}
    env = DummyVecEnv([make] * n_envs)
    model = _ppo_any(env, rate, n_steps=48, batch_size=16 * n_envs, n_epochs=3, policy_kwargs=network, seed=seed)
    policy: Any = model.policy
    torch.nn.init.zeros_(policy.action_net.weight)
    policy.log_std.requires_grad_(False)  # the reward says too little about the size of the noise
    shipped = read_agent("ppo-any", None)
    # A checkpoint with other factors brings weights of its own.
    if not options["towns"] and options.get("factors") == shipped.about["options"]["factors"]:
        policy.load_state_dict(shipped.tensors())
    return model


def _station_scorer(scenario: Scenario, seed: int, options: dict[str, Any]) -> PPO:
    """Set PPO up for a ``ppo-any`` checkpoint of format 1, which brings its weights."""
    if options["towns"]:
        env = StationVecEnv([random_city(TRAINING + _TOWNS * seed + k) for k in range(_TOWNS)], copies=3)
    else:
        copies = max(1, min(4000 // scenario.n_stations, 2500 // scenario.n_vehicles))
        env = StationVecEnv([scenario], copies, _CITY_DISTANCE_WEIGHT)
    rate = 3e-3 if options["towns"] else 1e-3
    settings: dict[str, Any] = {"n_steps": 16, "batch_size": 4 * env.num_envs, "n_epochs": 1, "max_grad_norm": 10}
    model = _ppo_any(env, rate, policy_kwargs={"net_arch": {"pi": [16, 16], "vf": [32, 32]}}, seed=seed, **settings)
    model.policy.log_std.requires_grad_(False)
    return model


class Recipe(NamedTuple):
    """``build`` sets PPO up, ``steps`` is the default budget of decisions, and one of PPO's steps is ``decisions``."""

    build: Callable[[Scenario, int, dict[str, Any]], PPO]
    steps: int
    decisions: int = 1


AGENTS = {
    "ppo": Recipe(_direct, 1_000_000),
    "ppo-assign": Recipe(build_assign, 100_000),
    "ppo-b1": Recipe(_b1, 3_000_000),
    "ppo-any": Recipe(_any, 6_000_000, decisions=40),
}


def recipe_of(about: dict[str, Any]) -> Recipe:
    scores_stations = about["agent"] == "ppo-any" and "standard" not in about["options"]
    return Recipe(_station_scorer, 25_000_000) if scores_stations else AGENTS[about["agent"]]
