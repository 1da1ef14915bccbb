"""The vector environment of MMDP-Rebalance-v1, and the compiled period that it runs on."""

import copy
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import FlattenObservation, TransformAction

from helpers import HARD
from mmdp_gym import InputError, load_scenario, task_towns
from mmdp_policies.rl.rebalance_v1.town_env import TownEnv
from mmdp_policies.rl.rebalance_v1.vector_env import TownRebalanceVectorEnv
from trajectories import beyond_all_pairs

V1 = "mmdp_policies:MMDP-Rebalance-v1"
TOWNS = [load_scenario("paper", horizon_s=2000, **HARD), load_scenario("constrained", horizon_s=3000)]


def assert_alike(ours, theirs, n_steps=12):
    """Step two environments with the same actions, and return how many episodes ended."""
    np.testing.assert_equal(ours.reset(seed=4), theirs.reset(seed=4))
    ours.action_space.seed(0)
    ended = 0
    for _ in range(n_steps):
        actions = ours.action_space.sample()
        result, expected = ours.step(actions), theirs.step(actions)
        for step in (result, expected):
            step[4]["final_obs"] = list(step[4].get("final_obs", ()))
        np.testing.assert_equal(result, expected)
        ended += np.sum(result[3])
        if ours.metadata.get("autoreset_mode") is AutoresetMode.DISABLED and result[3].any():
            np.testing.assert_equal(*(env.reset(options={"reset_mask": result[3]}) for env in (ours, theirs)))
    return ended


@pytest.mark.parametrize("town", TOWNS)
def test_the_compiled_period_plays_as_the_rendered_one_does_decision_by_decision(town):
    assert assert_alike(gym.make(V1, scenario=town), gym.make(V1, scenario=town, render_mode="rgb_array"), 3) == 0


@pytest.mark.parametrize("limit", [None, 2])
@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_it_equals_single_environments_through_autoresets(mode, limit):
    options = {"scenario": TOWNS, "max_episode_steps": limit}
    native = gym.make_vec(V1, 5, autoreset_mode=mode, threads=3, **options)
    generic = gym.make_vec(V1, 5, "sync", {"autoreset_mode": mode}, **options)
    assert (type(native), type(generic)) == (TownRebalanceVectorEnv, SyncVectorEnv)
    assert assert_alike(native, generic) >= 10
    np.testing.assert_equal(native.call("requests"), generic.call("requests"))
    assert native.get_attr("scenario") == tuple(env.unwrapped.scenario for env in generic.envs)


def test_two_copies_are_stepped_at_the_same_time(monkeypatch):
    both = threading.Barrier(2, timeout=30)
    step = TownEnv.step
    arrivals = []
    monkeypatch.setattr(TownEnv, "step", lambda env, action: arrivals.append(both.wait()) or step(env, action))
    envs = gym.make_vec(V1, 2, threads=2, scenario=TOWNS)
    envs.reset(seed=0)
    envs.step(envs.action_space.sample())
    assert sorted(arrivals) == [0, 1]


@pytest.mark.parametrize(
    "options", [{"scenario": beyond_all_pairs()}, {"expert": "greedy"}, {"render_mode": "rgb_array"}]
)
def test_what_belongs_to_one_thread_stays_on_it(monkeypatch, options):
    options = {"scenario": TOWNS} | options
    monkeypatch.setattr("mmdp_policies.rl.rebalance_v1.vector_env.run_together", lambda *_: pytest.fail("threads"))
    assert_alike(gym.make_vec(V1, 2, threads=2, **options), gym.make_vec(V1, 2, "sync", **options), 2)


def test_vector_kwargs_and_wrappers_get_gymnasiums_own_vector_environment():
    wrapped_spec = FlattenObservation(gym.make(V1, scenario="paper")).spec
    flattened = [
        gym.make_vec(V1, 2, wrappers=[FlattenObservation], scenario="paper"),
        gym.make_vec(gym.make(V1, scenario="paper").spec, 2, wrappers=[FlattenObservation]),
        gym.make_vec(wrapped_spec, 2),
        gym.make_vec(EnvSpec.from_json(wrapped_spec.to_json()), 2),
    ]
    for envs in [*flattened, gym.make_vec(flattened[0].spec)]:
        assert envs.reset(seed=0)[0].shape == (2, 21 + 32 * (1 + 32 + 11))
    envs = gym.make_vec(V1, 2, vector_kwargs={"copy": False}, scenario="paper")
    assert (type(envs), envs.copy) == (SyncVectorEnv, False)
    assert type(gym.make_vec(V1, 2, scenario="paper")) is TownRebalanceVectorEnv  # The registry is as it was.


def test_its_spec_and_its_copy_play_alike():
    envs = gym.make_vec(V1, 2, scenario="paper", horizon_s=1500, autoreset_mode="SameStep", threads=2)
    assert assert_alike(envs, gym.make_vec(EnvSpec.from_json(envs.spec.to_json())), 4) == 2
    assert assert_alike(envs, copy.deepcopy(envs), 4) == 2


def test_a_wrapper_that_is_put_into_envs_changes_the_action():
    pair = gym.make_vec(V1, 3, threads=2, scenario=TOWNS), gym.make_vec(V1, 3, "sync", scenario=TOWNS)
    for envs in pair:
        envs.envs[1] = TransformAction(envs.envs[1], np.negative, envs.single_action_space)
    assert assert_alike(*pair) > 0


def test_a_bad_action_is_refused_and_leaves_no_step_behind():
    pair = gym.make_vec(V1, 3, threads=2, scenario=TOWNS), gym.make_vec(V1, 3, "sync", scenario=TOWNS)
    for envs in pair:
        with pytest.raises(gym.error.ResetNeeded):
            envs.step(np.zeros((3, 33)))
        envs.reset(seed=0)
        with pytest.raises(InputError, match="from -1 to 1"):
            envs.step(np.array([[0.5], [np.nan], [1]]).repeat(33, axis=1))
    np.testing.assert_equal(*(envs.step(np.zeros((3, 33))) for envs in pair))


def test_suite_chooses_the_version_of_the_towns():
    for options, version in (({}, 1), ({"suite": 2}, 2)):
        envs = gym.make_vec(V1, 1, task="calm", split="test", **options)
        envs.reset(options={"town": 3})
        assert envs.get_attr("scenario") == (task_towns("calm", suite=version)[3],)
    env = gym.make(V1, task="dense", suite=2)
    env.reset(seed=0)
    assert env.step(np.zeros(33))[0] in env.observation_space


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"threads": 0}, "threads"),
        ({"num_envs": 0}, "num_envs"),
        ({"autoreset_mode": "same"}, "SameStep"),
        ({"task": "dense"}, "suite=2"),
        ({"suite": 3}, "suite"),
        ({"suite": 2, "scenario": "paper"}, "either"),
    ],
)
def test_mistakes_are_named(options, cause):
    with pytest.raises(InputError, match=cause):
        gym.make_vec(V1, **options)
