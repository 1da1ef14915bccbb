"""Threads, indices from outside, and numbers of any size."""

import sys
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import mmdp_policies
from helpers import metrics_of, street
from mmdp_gym import Demand, DispatchEnv, InputError, RoadNetwork, Scenario, ServiceArea
from mmdp_gym.engine import as_batch
from mmdp_gym.wrappers import PairFeatures
from mmdp_policies.dispatchers.new_requests import empty_window, update_windows


@pytest.fixture
def in_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(2) as pool:
        yield lambda work: list(pool.map(work, (0, 1)))
    sys.setswitchinterval(usual)


def test_environments_in_two_threads_find_their_own_routes(in_threads):
    network = RoadNetwork.grid(59, 59, 101)
    everywhere = np.ones(network.n_nodes)
    world = Scenario(
        network, np.arange(18) * 100, Demand(0.2, everywhere, everywhere), 150, 1500, decision_interval_s=120
    )
    envs = [DispatchEnv(world) for _ in (0, 1)]

    def wait_s(k):
        return metrics_of(envs[k], mmdp_policies.make("greedy", world), k)["wait_time_s"]

    assert in_threads(wait_s) == [wait_s(0), wait_s(1)]


@pytest.mark.parametrize("name", ["greedy", "dynamic", "cover", "plus-one"])
def test_threads_that_share_a_policy_get_what_each_would_alone(name, in_threads):
    policy = mmdp_policies.make(name, "paper-high")

    def wait_s(seed):
        return metrics_of(DispatchEnv("paper-high"), policy, seed)["wait_time_s"]

    assert in_threads(wait_s) == [wait_s(0), wait_s(1)]


@pytest.mark.parametrize("field", ["vehicle_free_node", "vehicle_target", "customer_destination"])
def test_no_index_reaches_compiled_code_unchecked(field):
    env = DispatchEnv(street([(0, 3, 4)]))
    seen = as_batch(env.scenario, env.reset(seed=0)[0])[0]
    calls = [mmdp_policies.make(name, env).decide for name in ("greedy", "cover", "pickup", "pavone", "ppo-any")]
    for call in [*calls, lambda seen: ServiceArea(env.scenario).target_times(seen, 1)]:
        for wrong in (getattr(seen, field) + 10**8, getattr(seen, field)[:, :0]):
            with pytest.raises(InputError, match="observation"):
                call(seen._replace(**{field: wrong}))


def test_each_customer_is_new_once_however_late_in_the_episode():
    times_s = 3e7 + np.arange(40) * 0.7
    env = DispatchEnv(street([(time_s, 3, 4) for time_s in times_s], horizon_s=3e7 + 40, window=50))
    window = empty_window(1, 50)
    env.reset(seed=0)
    n_new = 0
    for _ in times_s:
        update_windows(window, as_batch(env.scenario, env.step([0])[0])[0])
        n_new += window.is_new.sum()
    assert n_new == 40


def test_cover_takes_faint_weights():
    origins = np.exp(-60 * np.random.default_rng(0).random(441))
    env = DispatchEnv(Scenario(RoadNetwork.grid(20, 20), [0, 60, 120], Demand(1 / 600, origins, np.ones(441)), 5))
    assert metrics_of(env, mmdp_policies.make("cover", env))["picked_up"] > 5


def test_a_narrowed_mask_fits_the_narrowed_space():
    env = PairFeatures(gym.make("MMDP-v0", action_mask=True))
    action = env.action_space.sample(mask=env.reset(seed=0)[1]["action_mask"])
    assert env.action_space.sample(mask=env.step(action)[4]["action_mask"]) in env.action_space


def test_assign_serves_all_that_it_can_and_the_oldest_first():
    assert mmdp_policies.assign([[[0, 1, 5], [0, 2, np.inf]]], [[0]]).tolist() == [[2, 1]]
    assert mmdp_policies.assign([[[0, 9, 1], [0, np.inf, np.inf]]], [[0]]).tolist() == [[1, 0]]


@given(
    st.sampled_from([5, 200]),
    st.integers(0, 999),
    st.sampled_from([0, 1e9]),
    st.sampled_from([0, 1e-12, 1e9]),
    st.sampled_from([0, 1e12]),
)
def test_assign_is_exact_at_any_scale(n, seed, constant, scale, shift):
    generator = np.random.default_rng(seed)
    n_customers = generator.integers(n)
    costs = generator.integers(6000, size=(n, 2 + n_customers)) / 8
    wishes = generator.integers(n, size=2) / 2
    weight = generator.choice([0, 0.5, 4000])
    places = (costs[:, :2, None] + weight * (2 * np.arange(n) + 1 - 2 * wishes[:, None])).reshape(n, -1)
    best = linear_sum_assignment(np.hstack([places, costs[:, 2:] - 1e8]))[1]

    def energy(targets):
        misfit = wishes - np.bincount(targets, minlength=2)[:2]
        return costs[np.arange(n), targets].sum() + weight * misfit @ misfit

    given_costs = (costs + constant * (np.arange(costs.shape[1]) < 2)) * (scale or 1)
    found = mmdp_policies.assign(given_costs[None], wishes[None] + shift, weight * (scale or 1))[0]
    assert energy(found) == pytest.approx(energy(np.where(best < 2 * n, best // n, best - 2 * n + 2)), abs=0.01)


def test_assign_returns_or_refuses_on_absurd_wishes():
    costs = np.random.default_rng(0).random((1, 200, 4))
    assert np.bincount(mmdp_policies.assign(costs, [[1e90, 0]], 1)[0]).tolist() == [198, 0, 1, 1]
    with pytest.raises(InputError, match="at most"):
        mmdp_policies.assign(costs, [[1e300, 1e300]], 1)
