"""The pair features."""

import gymnasium as gym
import numpy as np

import mmdp_policies
from helpers import street
from mmdp_gym import Battery, DispatchEnv, target_times
from mmdp_gym.wrappers import PairFeatures, VectorPairFeatures
from mmdp_gym.wrappers.features import FEATURES


def test_features_follow_the_observation_in_single_and_vector_environments():
    plain = gym.make("MMDP-v0", scenario="constrained")
    single = PairFeatures(gym.make("MMDP-v0", scenario="constrained"))
    vector = VectorPairFeatures(gym.make_vec("MMDP-v0", 1, scenario="constrained"))
    policy = mmdp_policies.make("greedy", plain)
    observation, _, _ = (env.reset(seed=2)[0] for env in (plain, single, vector))
    for _ in range(100):
        action = policy.predict(observation)[0]
        observation = plain.step(action)[0]
        features = single.step(action)[0]
        np.testing.assert_array_equal(vector.step(action[None])[0][0], features)
        assert features in single.observation_space
        times_s = target_times(plain.unwrapped.scenario, observation)[:, :21]
        allowed = np.isfinite(times_s)
        np.testing.assert_array_equal(features[..., 0], allowed)
        np.testing.assert_array_equal(single.action_masks(), allowed.ravel())
        np.testing.assert_array_equal(vector.action_masks(), allowed.reshape(1, -1))
        assert np.corrcoef(features[..., FEATURES.index("time")][allowed], times_s[allowed])[0, 1] > 0.9999


def test_every_feature_in_a_case_worked_by_hand():
    """Vehicles at the stations at both ends of a street of 100 s, and a customer at 30 s from the first."""
    battery = Battery(capacity_kwh=0.1, kwh_per_km=0.025)  # 1,000 s of driving
    env = PairFeatures(DispatchEnv(street([(5, 3, 9)], (0, 10), 2, battery=battery, decision_interval_s=15)))
    env.reset(seed=0, options={"vehicle_nodes": [0, 10]})
    found = env.step(np.array([0, 1]))[0]
    unit_s = 50  # the mean time from a station to a node
    # Each station stands for half of the demand, which its own vehicle reaches 100 s sooner than the other.
    expected = {
        "allowed": [[1, 1, 1], [1, 1, 1]],
        "is_customer": [[0, 0, 1], [0, 0, 1]],
        "is_held": [[1, 0, 0], [0, 1, 0]],
        "others": [[0, 1, 0], [1, 0, 0]],
        "time": np.array([[0, 100, 30], [100, 0, 70]]) / unit_s,
        "behind_vehicle": [[-2.5, 4.5, -2.1], [4.5, -2.5, 2.1]],
        "behind_target": [[0, 4, 0], [4, 0, 0]],
        "wait": np.array([[0, 0, 10], [0, 0, 10]]) / unit_s,
        "demand": [[1, 1, 0], [1, 1, 0]],
        "uncovered": [[4, 0, 0], [0, 4, 0]],
        "free_in": np.zeros((2, 3)),
        "queue": np.full((2, 3), 0.5),
        "charge": np.full((2, 3), 1 - 0.25 / 1000),
    }
    assert tuple(expected) == FEATURES
    for k, (name, values) in enumerate(expected.items()):
        np.testing.assert_allclose(found[:, :3, k], values, atol=1e-5, err_msg=name)
    assert not found[:, 3].any()
    # The first vehicle picks the customer up, and is free after a ride of 60 s.
    found = env.step(np.array([2, 1]))[0]
    np.testing.assert_allclose(found[:, 0, FEATURES.index("free_in")], [60 / unit_s, 0])
