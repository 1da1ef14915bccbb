"""What cover does with a day that is not as history says, and what its memory must not break."""

import dataclasses

import numpy as np
import pytest

import mmdp_lab
import mmdp_policies
from helpers import HARD, episodes, play, street
from mmdp_gym import Battery, Demand, DispatchEnv, RoadNetwork, Scenario, Surge, load_scenario

SURGING = load_scenario("paper-low", surges=[Surge(0, 10_000, 110, node=4, radius_m=60)], demand_scale=0.4)


def observations(world, count=150):
    env = DispatchEnv(world)
    policy = mmdp_policies.make("greedy", env)
    return [observation for observation, _, _ in play(env, lambda seen: policy.predict(seen)[0])][:count]


def actions(policy, seen, **options):
    return [policy.predict(observation, **options)[0].tolist() for observation in seen]


def scores_s(policies, world, **options):
    return [result.mean("score_s") for result in mmdp_lab.compare(policies, world, traces=False, **options).results]


def test_it_moves_to_a_surge_that_nobody_told_it_of():
    listening, deaf = scores_s(["cover", "cover:adapt=false"], SURGING, episodes=6)
    assert listening < 0.85 * deaf


def test_it_learns_that_the_day_is_slow():
    policy = mmdp_policies.make("cover", "paper")
    actions(policy, observations(load_scenario("paper", speed_scale=0.5)))
    assert policy._estimated_slowdown(*policy._own_states.values()) == pytest.approx(2, rel=0.1)


def test_the_same_observation_twice_gives_the_same_action():
    policy = mmdp_policies.make("cover", SURGING)
    once = actions(mmdp_policies.make("cover", SURGING), seen := observations(SURGING))
    assert [actions(policy, [observation] * 2) for observation in seen] == [[action] * 2 for action in once]


def test_episode_start_or_an_earlier_time_forgets_the_day():
    seen = observations(SURGING)
    fresh = [actions(mmdp_policies.make("cover", SURGING), [observation])[0] for observation in seen[-20:]]
    policy = mmdp_policies.make("cover", SURGING)
    assert actions(policy, seen)[-20:] != fresh
    assert actions(policy, seen[-20:], episode_start=np.array([True])) == fresh
    actions(policy, seen)
    assert actions(policy, seen[-2:-21:-1]) == fresh[-2::-1]


def test_without_adapt_it_is_a_function_of_one_observation():
    policy = mmdp_policies.make("cover", SURGING, adapt=False)
    seen = observations(SURGING)
    assert actions(policy, seen) == actions(policy, seen[::-1])[::-1]


@pytest.mark.parametrize("name", ["cover", "ppo-any", "constant"])
def test_results_do_not_depend_on_the_batch(name):
    world = load_scenario("paper", horizon_s=4000, **HARD)
    (together,) = episodes(mmdp_lab.compare([name], world, episodes=3))
    (alone,) = episodes(mmdp_lab.compare([name], world, episodes=1, seed=2))
    assert together["wait_time_s"][2:] == alone["wait_time_s"]


@pytest.mark.parametrize("name", ["cover", "pavone", "plus-one", "mpc"])
def test_nobody_is_chased_who_will_have_left(name):
    """From node 0, node 10 is 100 s away, and node 4 only 40 s."""
    env = DispatchEnv(street([(1, 10, 9), (30, 4, 0)], patience_s=50, horizon_s=150))
    policy = mmdp_policies.make(name, env)
    observation, info = env.reset(seed=0, options={"vehicle_nodes": [0]})
    while "metrics" not in info:
        observation, *_, info = env.step(policy.predict(observation)[0])
    assert env.requests()["pickup_s"][1] == 70
    assert info["metrics"]["cancelled"] == 1


def test_it_brings_vehicles_back_from_far_away():
    """All rides go from one end of a 6 km street to the other, which takes far longer than a pickup."""
    ends = np.eye(31)[[0, -1]]
    world = Scenario(RoadNetwork.grid(30, 0, 200), [0, 30], Demand(1 / 3000, *ends), 4, 86_400)
    cover, greedy = mmdp_lab.compare(["cover", "greedy"], world, episodes=4).results
    assert cover.mean() < 0.2 * greedy.mean()


def test_it_saves_charge_where_that_is_scarce():
    scarce = load_scenario("paper", battery=Battery(0.12, 0.025, 0.5))
    ample = scarce.replace(battery=dataclasses.replace(scarce.battery, charge_kw=50))
    cover, *others = scores_s(["cover", "greedy", "pavone", "pickup"], scarce, episodes=6)
    assert cover < min(others)
    sparing, lavish = (mmdp_lab.compare(["cover"], world, episodes=6)["cover"] for world in (scarce, ample))
    assert sparing.mean("empty_distance_km") < lavish.mean("empty_distance_km")
