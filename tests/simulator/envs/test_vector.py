"""The native vector environment against Gymnasium's own, which steps single environments."""

import multiprocessing
import pickle

import gymnasium as gym
import numpy as np
import pytest

import mmdp_policies  # noqa: F401
from helpers import same
from mmdp_gym import DispatchVectorEnv, InputError


def _counted(info):
    """Each key's entries that its mask marks."""
    return {
        key: _counted(value)
        if isinstance(value, dict)
        else ([x + 0 if np.isscalar(x) else x for x in value[info[f"_{key}"]]], info[f"_{key}"])
        for key, value in info.items()
        if key[0] != "_"
    }


@pytest.mark.parametrize("limit", [None, 17])
@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode))
@pytest.mark.parametrize("env_id", ["MMDP-v0", "MMDP-B1-v0", "MMDP-Rebalance-v0"])
def test_it_equals_single_environments_through_autoresets(env_id, mode, limit):
    options = {"scenario": "constrained", "horizon_s": 500, "max_episode_steps": limit}
    native = gym.make_vec(env_id, 3, autoreset_mode=mode, **options)
    generic = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **options)
    np.testing.assert_equal(native.reset(seed=4), generic.reset(seed=4))
    native.action_space.seed(0)
    finished = 0
    for _ in range(80):
        actions = native.action_space.sample()
        *ours, our_info = native.step(actions)
        *theirs, their_info = generic.step(actions)
        np.testing.assert_equal((ours, _counted(our_info)), (theirs, _counted(their_info)))
        finished += ours[3].sum()
        if mode is gym.vector.AutoresetMode.DISABLED and ours[3].any():
            with pytest.raises(gym.error.ResetNeeded):
                native.step(actions)
            np.testing.assert_equal(*(env.reset(options={"reset_mask": ours[3]}) for env in (native, generic)))
    assert finished >= 6
    np.testing.assert_equal(native.call("requests"), generic.call("requests"))
    assert native.get_attr("scenario") == generic.get_attr("scenario")


def test_masks_can_come_in_the_info():
    native = gym.make_vec("MMDP-v0", 2, action_mask=True)
    single = gym.make("MMDP-v0", action_mask=True)
    _, together = native.reset(seed=0)
    _, info = single.reset(seed=0)
    for _ in range(20):
        action = single.action_space.sample(mask=info["action_mask"])
        np.testing.assert_equal(together["action_mask"][0], np.array(info["action_mask"]))
        np.testing.assert_equal(together["action_mask"][1].ravel(), native.call("action_masks")[1])
        together = native.step([action] * 2)[-1]
        info = single.step(action)[-1]
        assert info["empty_slots"] == 0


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
    env = DispatchVectorEnv(2)
    actions = np.ones((2, 6), int)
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
