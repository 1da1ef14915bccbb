"""A policy of your own needs only ``predict``. From this folder: mmdp compare --policy own_policy:Matching"""

import gymnasium as gym
from scipy.optimize import linear_sum_assignment

import mmdp_lab
from mmdp_gym import target_times


class Matching:
    """Matches vehicles to the waiting customers at least total time. The others go to their nearest station."""

    def __init__(self, env):
        self.scenario = env.unwrapped.scenario

    def predict(self, observation):
        times_s = target_times(self.scenario, observation)
        n_stations = self.scenario.n_stations
        action = times_s[:, :n_stations].argmin(axis=1)
        n_customers = min(observation["waiting"][0], len(action))
        vehicles, slots = linear_sum_assignment(times_s[:, n_stations : n_stations + n_customers])
        action[vehicles] = n_stations + slots
        return action, None


if __name__ == "__main__":
    print(mmdp_lab.compare(["greedy", Matching(gym.make("MMDP-v0"))]))
