"""A batched dispatcher that beats the paper's. From this folder: mmdp compare --policy own_dispatcher:Anticipating"""

import numpy as np

import mmdp_lab
from mmdp_policies import Dispatcher, assign


class Anticipating(Dispatcher):
    """Serves customers by optimal matching, and spreads the other vehicles over the demand of ten minutes on."""

    def __init__(self, env):
        super().__init__(env)
        nodes = np.arange(self.scenario.network.n_nodes)
        times_s = self.area.times_between(self.scenario.stations, nodes)
        self.unit_s = times_s.min(axis=0).mean()  # from the nearest station: a scale that suits any map
        nearness = np.exp((times_s.min(axis=0) - times_s) / self.unit_s)
        self.catchments = nearness / nearness.sum(axis=0)

    def decide(self, seen):
        n_vehicles = self.scenario.n_vehicles
        n_stations = self.scenario.n_stations
        costs = self.area.target_times(seen, min(seen.waiting.max(), n_vehicles, self.scenario.n_slots))
        costs[:, :, :n_stations] *= 0.1  # an empty vehicle's second matters less than a customer's
        rates = self.area.expected_requests(seen, ahead_s=600) @ self.catchments.T
        wishes = n_vehicles * rates / (rates.sum(axis=1, keepdims=True) + 1e-12)
        return assign(costs, wishes, weight=0.3 * self.unit_s, capacity=self.area.capacity)


if __name__ == "__main__":
    print(mmdp_lab.compare(["dynamic", Anticipating("paper")], "paper", episodes=50))
