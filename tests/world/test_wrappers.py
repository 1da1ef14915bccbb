"""The pair features."""

import gymnasium as gym
import numpy as np

import mmdp_policies
from mmdp_gym import target_times
from mmdp_gym.wrappers import PairFeatures, VectorPairFeatures
from mmdp_gym.wrappers.features import FEATURES


def test_features_follow_the_observation_in_single_and_vector_environments():
    plain, single = (
        gym.make("MMDP-v0", scenario="constrained"),
        PairFeatures(gym.make("MMDP-v0", scenario="constrained")),
    )
    vector, policy = (
        VectorPairFeatures(gym.make_vec("MMDP-v0", 1, scenario="constrained")),
        mmdp_policies.make("greedy", plain),
    )
    observation, _, _ = (env.reset(seed=2)[0] for env in (plain, single, vector))
    for _ in range(100):
        action = policy.predict(observation)[0]
        observation, features = plain.step(action)[0], single.step(action)[0]
        np.testing.assert_array_equal(vector.step(action[None])[0][0], features)
        assert features in single.observation_space
        times_s = target_times(plain.unwrapped.scenario, observation)[:, :21]
        allowed = np.isfinite(times_s)
        np.testing.assert_array_equal(features[..., 0], allowed)
        np.testing.assert_array_equal(single.action_masks(), allowed.ravel())
        np.testing.assert_array_equal(vector.action_masks(), allowed.reshape(1, -1))
        assert np.corrcoef(features[..., FEATURES.index("time")][allowed], times_s[allowed])[0, 1] > 0.9999
