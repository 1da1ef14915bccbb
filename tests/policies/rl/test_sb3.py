"""stable-baselines3 on both environments."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv

import mmdp_lab
import mmdp_policies
from helpers import metrics_of, same
from mmdp_gym.wrappers import PairFeatures
from mmdp_policies.sb3 import NativeVecEnv, PairPolicy, clone

SHORT = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}


def test_check_env(recwarn):
    check_env(gym.make("MMDP-v0"))
    assert not recwarn.list


@pytest.mark.parametrize(
    "build",
    [
        lambda: PPO("MultiInputPolicy", gym.make("MMDP-v0"), **SHORT),
        lambda: MaskablePPO("MultiInputPolicy", gym.make("MMDP-v0"), **SHORT),
        lambda: MaskablePPO("MultiInputPolicy", NativeVecEnv(gym.make_vec("MMDP-v0", 2, horizon_s=300)), **SHORT),
        lambda: PPO(PairPolicy, PairFeatures(gym.make("MMDP-v0")), **SHORT),
        lambda: PPO("MlpPolicy", gym.make("MMDP-B1-v0", formulation="static", solver="sqa"), **SHORT),
        lambda: SAC("MlpPolicy", gym.make("MMDP-B1-v0", scale_tau=True), learning_starts=50, buffer_size=100, seed=0),
    ],
)
def test_models_learn_save_and_load(build):
    model = build()
    before = model.policy.parameters_to_vector()
    model.learn(64).save("model")
    assert not np.array_equal(model.policy.parameters_to_vector(), before)
    observation = model.env.reset()
    np.testing.assert_array_equal(
        *(m.predict(observation, deterministic=True)[0] for m in (model, type(model).load("model")))
    )


def test_a_users_model_stands_in_the_table():
    model = MaskablePPO("MultiInputPolicy", gym.make("MMDP-v0"), **SHORT)
    found = mmdp_lab.compare({"mine": model, "greedy": "greedy"}, episodes=2, horizon_s=500)
    assert found["mine"].error is None
    assert found["mine"]["requests"].tolist() == found["greedy"]["requests"].tolist()


def test_evaluate_policy_takes_our_policies_in_subprocesses():
    env = make_vec_env(
        "mmdp_gym:MMDP-v0", 2, seed=0, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "fork"}
    )
    policy = mmdp_policies.make("dynamic", env)
    rewards, _ = evaluate_policy(policy, env, 2, return_episode_rewards=True)
    env.close()
    episodes = [metrics_of(gym.make("MMDP-v0"), policy, seed) for seed in (0, 1)]
    assert sorted(rewards) == pytest.approx(sorted(-0.01 * m["wait_time_s"] * m["requests"] for m in episodes))


def test_the_adapter_equals_sb3s_own_vector_environment():
    ours = NativeVecEnv(gym.make_vec("MMDP-v0", 2, horizon_s=400))
    theirs = make_vec_env("MMDP-v0", 2, env_kwargs={"horizon_s": 400})
    ours.seed(3), theirs.seed(3)
    assert same(ours.reset(), theirs.reset())
    ends = 0
    for _ in range(60):
        one, other = (env.step(np.full((2, 6), 13)) for env in (ours, theirs))
        assert same(one[0], other[0])
        np.testing.assert_array_equal(ours.env_method("action_masks"), theirs.env_method("action_masks"))
        for b in np.flatnonzero(other[2]):
            assert one[3][b]["TimeLimit.truncated"]
            assert same(one[3][b]["terminal_observation"], other[3][b]["terminal_observation"])
            ends += 1
    assert ends >= 4


def test_a_constant_b1_is_the_plain_dispatcher():
    steered = gym.make("MMDP-B1-v0")
    plain = gym.make("MMDP-v0")

    class Constant:
        def predict(self, observation):
            return np.float32([0.25]), None

    assert metrics_of(steered, Constant()) == metrics_of(plain, mmdp_policies.make("dynamic", plain, b1=0.25))


def test_cloning_copies_a_teacher():
    env = PairFeatures(gym.make("MMDP-v0"))
    assert clone(PPO(PairPolicy, env, **SHORT).policy, mmdp_policies.make("greedy", env), env, decisions=8000) > 0.8


def test_options_reach_the_next_reset_of_their_copy():
    env = NativeVecEnv(gym.make_vec("MMDP-v0", 2))
    env.set_options([{}, {"vehicle_nodes": [7] * 6}])
    assert (env.reset()["vehicle_node"] == 7).all(axis=1).tolist() == [False, True]
    assert not (env.reset()["vehicle_node"] == 7).any()
