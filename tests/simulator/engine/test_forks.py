"""A fork has the same present, and a future of its own."""

import copy

import numpy as np
import pytest

import mmdp_policies
from helpers import HARD, same, street
from mmdp_gym import DispatchEnv, Outage, Surge, load_scenario


def advance(env, observation, steps=10**6):
    policy = mmdp_policies.make("greedy", env)
    seen = []
    for _ in range(steps):
        observation, _, _, truncated, _ = env.step(policy.predict(observation)[0])
        seen.append(observation)
        if truncated:
            break
    return seen


def under_way(world, steps, seed=0):
    env = DispatchEnv(world)
    return env, advance(env, env.reset(seed=seed)[0], steps)[-1]


@pytest.mark.parametrize("options", [{}, HARD], ids=["plain", "hard"])
def test_the_past_is_shared_and_the_future_follows_the_seed(options):
    world = load_scenario("paper", horizon_s=4000, **options)
    env, observation = under_way(world, 40)
    past = env.requests()["time_s"]
    futures = []
    for twin in (env.fork(1), env.fork(1), env.fork(0), env):
        advance(twin, observation)
        assert twin.requests()["time_s"][: len(past)].tolist() == past.tolist()
        futures.append(tuple(twin.requests()["time_s"][len(past) :]))
    assert futures[0] == futures[1]
    assert len(set(futures)) == 3
    assert min(map(min, futures)) >= observation["time_s"][0]
    untouched, observation = under_way(world, 10**6)
    assert tuple(untouched.requests()["time_s"][len(past) :]) == futures[3]


def test_futures_come_at_historys_rate_and_not_from_the_replay():
    env, observation = under_way(street([(5, 1, 2), (777, 3, 4)], horizon_s=2000, n_vehicles=3), 1)
    times_s = []
    for seed in range(30):
        twin = env.fork(seed)
        advance(twin, observation)
        times_s += twin.requests()["time_s"][1:].tolist()
    assert 777 not in times_s
    assert len(times_s) == pytest.approx(30 * 0.01 * 1995, rel=0.12)


def test_surprises_to_come_are_drawn_anew():
    surprises = {"surges": [Surge(500, 900, 60, radius_m=1)], "outages": [Outage(600, 900, 1)]}
    world = load_scenario("paper", horizon_s=1500, **surprises)
    env, observation = under_way(world, 2)
    places = set()
    absent = set()
    for seed in range(6):
        twin = env.fork(seed)
        absent |= {int(seen["vehicle_in_service"].argmin()) for seen in advance(twin, observation)}
        places.add(np.bincount(twin.requests()["origin"]).argmax())
    assert len(places) > 2
    assert len(absent) > 2


def test_a_copy_goes_on_alike_and_says_that_a_new_generator_waits_for_a_reset():
    env, observation = under_way(load_scenario("paper"), 5)
    twin = copy.deepcopy(env)
    with pytest.warns(UserWarning, match="fork"):
        twin.np_random = np.random.default_rng(1)
    assert same(advance(env, observation, 9)[-1], advance(twin, observation, 9)[-1])
