"""Rollouts: common futures, and never the real one."""

import numpy as np

import mmdp_lab
import mmdp_policies
from helpers import street
from mmdp_gym import Demand, DispatchEnv, RoadNetwork, Scenario
from mmdp_gym.engine import Rollouts
from mmdp_gym.engine.batches import as_batch


def test_equal_actions_meet_equal_futures_and_the_near_vehicle_wins():
    env = DispatchEnv(street([(0, 9, 5)], (0, 10), 2, station_capacity=1))
    observation, _ = env.reset(seed=0)
    near = np.where(observation["vehicle_node"] == 10, 2, 0)
    rollouts = Rollouts(env.scenario.without_future(), mmdp_policies.make("greedy", env).decide, 150, 300)
    waits_s = rollouts.waits_s(as_batch(env.scenario, observation)[0], np.array([near, near, near[::-1]]), 0)
    np.testing.assert_array_equal(waits_s[0], waits_s[1])
    assert len(set(waits_s[0])) > 20
    assert (waits_s[0].min(), waits_s[0].mean() < waits_s[2].mean()) == (10, True)


def test_the_real_future_changes_no_decision():
    actions = []
    for later in ([(20, 0, 1)] * 5, [(20, 10, 9)] * 5):
        env = DispatchEnv(street([(0, 5, 6), *later], (0, 5, 10), 3))
        actions.append(mmdp_policies.make("lookahead", env, rollouts=100).predict(env.reset(seed=0)[0])[0].tolist())
    assert actions[0] == actions[1]


def test_rollouts_mend_what_pickup_gets_wrong():
    """All requests start near the middle station. With a quota far below one vehicle, pickup stays where it is."""
    origins = np.zeros(11)
    origins[4:7] = 1
    world = Scenario(RoadNetwork.grid(10, 0, 40), [0, 5, 10], Demand(1 / 100, origins, np.ones(11)), 2, 1500)
    found = mmdp_lab.compare(["lookahead:rollouts=200", "pickup"], world, episodes=6)
    print(found)
    assert found.results[0].minus(found.results[1])["high"] < 0
