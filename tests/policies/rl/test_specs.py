"""Every id can be written as JSON and made again, seeded, and asked for a given episode."""

import re

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import mmdp_policies  # noqa: F401
from helpers import ROOT, street
from mmdp_gym import Battery, InputError, load_scenario, task_towns

V1 = "MMDP-Rebalance-v1"
NATIVE = ["MMDP-v0", "MMDP-Rebalance-v0", "MMDP-B1-v0", "MMDP-Assign-v0"]
REPLAYED = street([(5, 3, 7), (60, 1, 2)], (0, 10), 2)


def from_json(env):
    return EnvSpec.from_json(env.spec.to_json())


@pytest.mark.parametrize("env_id", [*NATIVE, V1])
@pytest.mark.parametrize(
    "options",
    [
        {"scenario": REPLAYED},
        {"scenario": REPLAYED, "replay": True},
        {"scenario": "paper", "battery": Battery(), "battery.charge_kw": np.float32(2), "n_vehicles": np.int64(3)},
    ],
)
def test_a_spec_with_objects_makes_the_same_environment(env_id, options):
    env = gym.make(env_id, **options)
    assert gym.make(from_json(env)).unwrapped.scenario == env.unwrapped.scenario


@pytest.mark.parametrize("env_id", NATIVE)
def test_so_does_that_of_a_vector_environment(env_id):
    envs = gym.make_vec(env_id, 2, scenario=REPLAYED, autoreset_mode=AutoresetMode.SAME_STEP)
    again = gym.make_vec(from_json(envs))
    assert (again.scenario, again.num_envs, again.autoreset_mode) == (envs.scenario, 2, AutoresetMode.SAME_STEP)


def test_a_spec_keeps_all_towns():
    towns = [*task_towns("all", "test")[:2], load_scenario()]
    for options in ({"scenario": towns}, {"task": "all", "split": "test", "max_stations": np.int64(40)}):
        env = gym.make(V1, **options)
        env.reset(seed=0)
        again = gym.make(from_json(env))
        again.reset(options={"town": 1})
        assert (again.unwrapped.scenario, again.action_space) == (towns[1], env.action_space)


@pytest.mark.parametrize("options", [{}, {"scenario": "paper"}])
def test_a_misplaced_keyword_gets_its_true_cause(options):
    with pytest.raises(InputError, match="vector_kwargs"):
        gym.make_vec(V1, 2, "sync", autoreset_mode="SameStep", **options)
    with pytest.raises(InputError, match="Did you mean 'split'"):
        gym.make(V1, splt="test", **options)
    envs = gym.make_vec(V1, 2, vector_kwargs={"autoreset_mode": "SameStep"}, **options)
    assert envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP


@pytest.mark.parametrize("env_id", NATIVE)
@pytest.mark.parametrize("seed", [3, np.int64(3)])
def test_a_vector_reset_seeds_the_generator(env_id, seed):
    envs = gym.make_vec(env_id, 2)
    envs.reset(seed=seed)
    assert envs.np_random.random() == np.random.default_rng(3).random()


def run_replay_snippet(page):
    text = (ROOT / "docs" / page).read_text("utf-8").partition("# Replaying an episode")[2]
    names = {"gym": gym, "ENV_ID": V1}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    return names


def test_the_docs_replay_an_episode_of_a_comparison(capsys):
    run_replay_snippet("environment.md")
    again, first = capsys.readouterr().out.split()
    assert again == first


def test_the_docs_replay_an_episode_of_a_town():
    names = run_replay_snippet("rl.md")
    times_s = []
    for env in (names["env"], names["world"]):
        while not env.step(np.zeros(env.action_space.shape, env.action_space.dtype))[3]:
            pass
        times_s.append(env.unwrapped.requests()["time_s"].tolist())
    assert times_s[0] == times_s[1] != []
