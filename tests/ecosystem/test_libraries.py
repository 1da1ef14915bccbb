"""The environments under PettingZoo, TorchRL and Minari. ``make test-ecosystem`` installs those and runs this."""

import gymnasium as gym
import minari
import numpy as np
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec
from torchrl.envs import GymEnv, check_env_specs

import mmdp_gym
import mmdp_policies
from helpers import HARD, metrics_of, street

IDS = ["MMDP-v0", "MMDP-Rebalance-v0", "MMDP-B1-v0"]


@pytest.mark.parametrize("scenario", ["paper", "constrained", mmdp_gym.load_scenario("paper", **HARD)], ids=repr)
def test_pettingzoos_own_tests(scenario):
    parallel_api_test(mmdp_gym.parallel_env(scenario=scenario, horizon_s=2000), num_cycles=200)
    parallel_seed_test(lambda: mmdp_gym.parallel_env(scenario, horizon_s=2000), num_cycles=50)
    api_test(parallel_to_aec(mmdp_gym.parallel_env(scenario, horizon_s=500)), num_cycles=30)


def test_agents_that_follow_a_policy_get_its_wait():
    env = mmdp_gym.parallel_env(horizon_s=2000)
    policy = mmdp_policies.make("greedy", "paper")
    observations, infos = env.reset(seed=3)
    while env.agents:
        actions = {name: policy.predict(seen)[0][seen["vehicle"]] for name, seen in observations.items()}
        observations, _, _, _, infos = env.step(actions)
    assert infos["vehicle_5"]["metrics"] == metrics_of(gym.make("MMDP-v0", horizon_s=2000), policy, 3)


@pytest.mark.parametrize("env_id", IDS)
def test_torchrl_plays_whole_episodes(env_id):
    env = GymEnv(env_id, horizon_s=500, categorical_action_encoding=True)
    check_env_specs(env)
    rollout = env.rollout(1000)
    assert rollout["next", "truncated"][-1]
    assert rollout["next", "reward"].sum() < 0


@pytest.mark.parametrize("env_id", [*IDS, "MMDP-Rebalance-v1", "MMDP-Assign-v0"])
@pytest.mark.parametrize("scenario", ["paper", street([(5, 3, 7), (60, 1, 2)], (0, 10), 2)], ids=str)
@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_minari_records_infos_and_recovers_the_environment(env_id, scenario, monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = minari.DataCollector(gym.make(env_id, scenario=scenario, horizon_s=400), record_infos=True)
    for seed in (0, 1):
        env.reset(seed=seed)
        while not env.step(env.action_space.sample())[3]:
            pass
    env.create_dataset("mmdp/random-v0")
    dataset = minari.load_dataset("mmdp/random-v0")
    again = dataset.recover_environment()
    episode = dataset[1]
    assert again.unwrapped.scenario == env.unwrapped.scenario
    assert episode.infos["dt"].sum() == 400
    again.reset(seed=1)
    np.testing.assert_array_equal([again.step(action)[1] for action in episode.actions], episode.rewards)
