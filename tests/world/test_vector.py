"""The native vector environment against Gymnasium's own, which steps single environments."""

import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest

import mmdp_policies  # noqa: F401
from helpers import same
from mmdp_gym import DispatchVectorEnv, InputError


@pytest.mark.parametrize("env_id", ["MMDP-v0", "MMDP-B1-v0"])
def test_it_equals_single_environments_through_autoresets(env_id):
    native, generic = (
        gym.make_vec(env_id, 3, mode, scenario="constrained", horizon_s=700) for mode in ("vector_entry_point", "sync")
    )
    np.testing.assert_equal(native.reset(seed=4)[0], generic.reset(seed=4)[0])
    native.action_space.seed(0)
    finished = 0
    for _ in range(150):
        actions = native.action_space.sample()
        (*ours, our_info), (*theirs, their_info) = native.step(actions), generic.step(actions)
        np.testing.assert_equal(ours, theirs)
        for name, values in their_info.get("metrics", {}).items():
            np.testing.assert_allclose(our_info["metrics"][name], values)
        finished += ours[3].sum()
    assert finished >= 9


def _last_observation(threads):
    env = DispatchVectorEnv(700, horizon_s=500, threads=threads)
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.step(env.action_space.sample())[0] for _ in range(30)][-1]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_and_forked_workers_change_nothing():
    expected = _last_observation(1)
    assert same(_last_observation(2), expected)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert same(pool.apply_async(_last_observation, (2,)).get(60), expected)


def test_observations_are_not_overwritten_and_the_environment_pickles():
    env, actions = DispatchVectorEnv(2), np.ones((2, 6), int)
    env.reset(seed=0)
    first = env.step(actions)
    kept, twin = pickle.loads(pickle.dumps((first, env)))
    np.testing.assert_equal(env.step(actions), twin.step(actions))
    np.testing.assert_equal(first, kept)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_bad_action_moves_no_copy(threads):
    env, twin = (DispatchVectorEnv(600, threads=threads) for _ in range(2))
    env.reset(seed=0), twin.reset(seed=0)
    actions = np.zeros((600, 6), int)
    with pytest.raises(InputError, match="target 99"):
        env.step(np.r_[actions[1:], [[99] * 6]])
    assert same(env.step(actions)[0], twin.step(actions)[0])
