"""A user's own stable-baselines3 model as a policy: it must act exactly as it does in its environment."""

import gymnasium as gym
import pytest
from gymnasium.wrappers import FlattenObservation
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import mmdp_lab
from helpers import street
from mmdp_gym import InputError
from mmdp_gym.wrappers import PairFeatures
from mmdp_policies.sb3 import NativeVecEnv, PairPolicy

SHORT = {"n_steps": 32, "batch_size": 32, "n_epochs": 1}
CASES = {
    "rebalance": ("MMDP-Rebalance-v0", None, PPO, "MlpPolicy", SHORT),
    "normalised": ("MMDP-Rebalance-v0", None, PPO, "MlpPolicy", SHORT),
    "sac": ("MMDP-Rebalance-v0", None, SAC, "MlpPolicy", {"buffer_size": 99, "learning_starts": 28, "batch_size": 8}),
    "recurrent": ("MMDP-Rebalance-v0", None, RecurrentPPO, "MlpLstmPolicy", SHORT),
    "b1": ("MMDP-B1-v0", None, PPO, "MlpPolicy", SHORT),
    "plain": ("MMDP-v0", None, PPO, "MultiInputPolicy", SHORT),
    "masked": ("MMDP-v0", FlattenObservation, MaskablePPO, "MlpPolicy", SHORT),
    "pairs": ("MMDP-v0", PairFeatures, PPO, PairPolicy, SHORT),
}


@pytest.mark.parametrize("case", CASES)
def test_it_waits_as_long_as_in_its_own_environment(case):
    env_id, wrapper, algorithm, policy, settings = CASES[case]
    single = (wrapper or (lambda env: env))(gym.make(env_id, horizon_s=1500))
    env = DummyVecEnv([lambda: single])
    text = "sb3:path=model.zip"
    env = VecNormalize(env) if case == "normalised" else env
    model = algorithm(policy, env, seed=0, **settings).learn(32)
    model.save("model")
    if case == "normalised":
        env.training = False
        text = f"{text},stats=stats.pkl"
        env.save("stats.pkl")
        with pytest.raises(InputError, match=r"stats=.*stats\.pkl"):
            mmdp_lab.compare(["sb3:path=model.zip"])
    env.seed(0)
    observation = env.reset()
    state = None
    info = {}
    while "metrics" not in info:
        extra = {"action_masks": single.unwrapped.action_masks()} if case == "masked" else {}
        action, state = model.predict(observation, state, deterministic=True, **extra)
        observation, _, _, (info,) = env.step(action)
    found = mmdp_lab.compare([text], episodes=1, horizon_s=1500).results[0]
    assert (found.error, found.mean()) == (None, pytest.approx(info["metrics"]["wait_time_s"]))
    if case == "plain":
        with pytest.raises(InputError, match="trained on"):
            mmdp_lab.compare([text], n_vehicles=5)
        with pytest.raises(InputError, match="sb3:path="):
            mmdp_lab.compare(["ppo:path=model.zip"])


def test_the_native_adapter_logs_episodes_and_keeps_its_masks_under_a_wrapper():
    env = gym.wrappers.vector.FlattenObservation(gym.make_vec("MMDP-v0", 2, horizon_s=300))
    model = MaskablePPO("MlpPolicy", NativeVecEnv(env), seed=0, **SHORT).learn(64)
    assert len(model.ep_info_buffer) >= 2
    assert all(episode["r"] <= 0 < episode["l"] for episode in model.ep_info_buffer)


def test_training_stays_off_the_replayed_days_or_is_warned():
    world = street([(5, 3, 7)])
    assert gym.make("MMDP-v0", scenario=world, replay=False).unwrapped.scenario.replay is None
    assert gym.make("MMDP-Rebalance-v0", scenario=world).unwrapped.scenario.replay is None
    assert gym.make("MMDP-Rebalance-v0", scenario=world, replay=True).unwrapped.scenario == world
    with pytest.warns(UserWarning, match="replay=False"):
        NativeVecEnv(gym.make_vec("MMDP-v0", 2, scenario=world))
