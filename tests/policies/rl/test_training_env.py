"""The environment in which ppo-any learns, and the learning rate of every agent."""

import numpy as np
import pytest

import mmdp_lab
from helpers import HARD
from mmdp_gym import load_scenario
from mmdp_lab.learning.training import falling_rate
from mmdp_policies.rl.adapter import AgentPolicy
from mmdp_policies.rl.agents.ppo_any.control import FACTORS, N_INPUTS, FactorControl
from mmdp_policies.rl.agents.ppo_any.training_env import TuningEnv

TOWN = load_scenario("paper", horizon_s=7000, **HARD)
OPTIONS = {"factors": FACTORS, "standard": [[0.0] * N_INPUTS, [1.0] * N_INPUTS]}


def rewards_of(action, seed):
    env = TuningEnv([lambda: TOWN], OPTIONS, 0, {})
    env.reset(options={"episode": seed})
    rewards = []
    terminated = False
    while not terminated:
        observation, reward, terminated, _, _ = env.step(action)
        assert observation in env.observation_space
        rewards.append(reward)
    return rewards


def test_acting_as_cover_earns_nothing_in_any_half_hour():
    assert rewards_of(np.zeros(len(FACTORS), np.float32), 0) == pytest.approx([0] * 4, abs=1e-3)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_return_is_the_per_cent_of_covers_score_that_is_saved(seed):
    action = np.linspace(4, -4, len(FACTORS), dtype=np.float32)
    policy = AgentPolicy(TOWN, FactorControl(TOWN.without_future(), OPTIONS), lambda *_: [action])
    agent, cover = (r["score_s"][0] for r in mmdp_lab.compare([policy, "cover"], TOWN, episodes=1, seed=seed).results)
    assert abs(agent / cover - 1) > 0.01
    assert sum(rewards_of(action, seed)) == pytest.approx(100 * (1 - agent / cover), rel=1e-3)


def test_the_learning_rate_starts_in_full_and_is_never_0():
    rate = falling_rate(0.4, rollout_share=1 / 4)
    assert [rate(share_left) for share_left in (0.75, 0.5, 0.25, 0.0)] == pytest.approx([0.4, 0.3, 0.2, 0.1])
