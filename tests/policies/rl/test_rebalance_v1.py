"""MMDP-Rebalance-v1, and agents of any framework as policies."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO

import mmdp_lab
import mmdp_policies
from helpers import HARD, ROOT, same
from mmdp_gym import InputError, load_scenario, task_towns
from mmdp_policies import as_policy
from mmdp_policies.rl.rebalance_v1.features import FLEET_FEATURES, STATION_FEATURES

V1 = "mmdp_policies:MMDP-Rebalance-v1"
TOWN = load_scenario("paper", horizon_s=4000, **HARD)


def agent(observation):
    return np.append(np.tanh(observation["stations"][:, :6].sum(axis=1)), -observation["fleet"][8] / 2)


def finish(env, observation, choose=agent):
    total = 0.0
    while True:
        observation, reward, _, truncated, info = env.step(choose(observation))
        assert observation in env.observation_space
        total += reward
        if truncated:
            return total, info["metrics"]


def test_it_keeps_gymnasiums_rules():
    check_env(gym.make(V1, scenario=["paper", TOWN]).unwrapped, skip_render_check=True)


def test_one_vector_holds_towns_of_different_sizes():
    envs = gym.make_vec(V1, 4, task="charge", split="validation")
    observation, info = envs.reset(seed=0)
    towns = task_towns("charge", "validation")
    sizes = [towns[number].n_stations for number in info["town"]]
    assert observation["station_mask"].sum(axis=1).tolist() == sizes
    assert len(set(sizes)) > 1
    observation, *_ = envs.step(envs.action_space.sample())
    assert not observation["stations"][observation["station_mask"] == 0].any()


def test_the_return_is_the_score_and_the_policy_plays_as_the_agent_does():
    env = gym.make(V1, scenario=TOWN)
    total, metrics = finish(env, env.reset(options={"episode": 3})[0])
    (result,) = mmdp_lab.compare([as_policy(agent, V1, TOWN)], TOWN, episodes=3, seed=2).results
    assert result["wait_time_s"][1] == metrics["wait_time_s"]
    assert total == pytest.approx(-result["score_s"][1], rel=1e-4)


def test_the_first_versions_agent_plays_as_it_does_there():
    def by_demand(observation):
        return np.tanh(observation[:13] - 1)

    env = gym.make("MMDP-Rebalance-v0", horizon_s=2000)
    _, metrics = finish(env, env.reset(seed=5)[0], by_demand)
    policy = as_policy(by_demand, "MMDP-Rebalance-v0", env)
    assert mmdp_lab.compare([policy], horizon_s=2000, episodes=1, seed=5).results[0].mean() == metrics["wait_time_s"]


def test_the_action_says_where_vehicles_wait_and_how_far_they_drive():
    def figures(action):
        env = gym.make(V1, scenario="paper-low", horizon_s=6000)
        return finish(env, env.reset(seed=0)[0], lambda _: action)[1]

    usual = figures(np.zeros(33))
    assert figures(np.r_[np.zeros(13), np.ones(19), 0]) == usual  # padding
    assert figures(np.r_[np.zeros(32), 1])["travel_distance_km"] < 0.9 * usual["travel_distance_km"]
    in_a_corner = np.where(np.arange(33) == 2, 1.0, -1.0)
    assert figures(in_a_corner)["wait_time_s"] > 1.3 * usual["wait_time_s"]


def test_the_experts_actions_beat_the_usual_shares():
    env = gym.make(V1, task="short", expert="cover")
    returns = np.zeros(2)
    for seed in range(2):
        _, info = env.reset(seed=seed)
        while "metrics" not in info:
            _, reward, _, _, info = env.step(info["expert_action"])
            returns[0] += reward
        plain = gym.make(V1, task="short")
        returns[1] += finish(plain, plain.reset(seed=seed)[0], lambda _: np.zeros(33))[0]
    assert returns[0] > 0.95 * returns[1]


def test_a_fork_leaves_the_episode_alone():
    envs = [gym.make(V1, scenario=TOWN).unwrapped for _ in range(2)]
    observation, twin = (env.step(agent(env.reset(seed=0)[0]))[0] for env in envs)
    assert same(observation, twin)
    futures = [finish(envs[0].fork(seed), observation)[0] for seed in (1, 1, 2)]
    assert futures[0] == futures[1] != futures[2]
    assert finish(envs[0], observation)[0] == finish(envs[1], observation)[0] != futures[0]


def test_the_manual_names_every_feature():
    page = (ROOT / "docs/rl.md").read_text("utf-8")
    assert [name for name in (*STATION_FEATURES, *FLEET_FEATURES) if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gym.make(V1, task="surges"), "surge"),
        (lambda: gym.make(V1, task="calm", scenario="paper"), "either"),
        (lambda: gym.make(V1, task="calm", n_vehicles=3), "fixed"),
        (lambda: gym.make(V1, scenario="paper", max_stations=5), "max_stations=13"),
        (lambda: as_policy(agent, "MMDP-v0", "paper"), "MMDP-Rebalance-v1"),
        (lambda: as_policy(3, V1, "paper"), "function"),
        (lambda: as_policy(lambda _: [0], V1, "paper").predict(gym.make("MMDP-v0").reset()[0]), "33 numbers"),
        (lambda: mmdp_policies.make("constant", "paper", thrift=2), "thrift"),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_saved_stock_model_plays_as_it_does_in_its_environment():
    env = gym.make(V1, scenario=TOWN)
    model = PPO("MultiInputPolicy", env, n_steps=8, batch_size=8, seed=0).learn(8)
    model.save("model.zip")
    first, _ = env.reset(options={"episode": 0})
    _, metrics = finish(env, first, lambda seen: model.predict(seen, deterministic=True)[0])
    for result in mmdp_lab.compare(["sb3:path=model.zip", as_policy(model, V1, TOWN)], TOWN, episodes=1).results:
        assert result.mean() == metrics["wait_time_s"]
