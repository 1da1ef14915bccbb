"""A new QUBO for any annealer. From this folder: mmdp compare --policy own_formulation:Spreading:solver=sqa"""

import itertools

import dimod
import numpy as np

import mmdp_lab
from mmdp_policies.qubo import OneStopProblem, SolvingDispatcher


class SpreadProblem(OneStopProblem):
    """Each pair of vehicles pays ``repulsion[j, k]`` if one is sent to station j and the other to station k."""

    def __init__(self, costs, capacity, repulsion):
        super().__init__(costs, n_stations=len(capacity), capacity=capacity)
        self.repulsion = repulsion

    def quadratic_term(self):
        parked = np.argwhere(np.isfinite(self.costs[:, : len(self.repulsion)])).tolist()
        term = dimod.BinaryQuadraticModel("BINARY")
        for (one, j), (other, k) in itertools.combinations(parked, 2):
            if one != other:
                term.add_quadratic((one, j), (other, k), self.repulsion[j, k])
        return term


class Spreading(SolvingDispatcher):
    """This policy serves the oldest customers, and parks the other vehicles near the demand but well apart.

    It assumes that every vehicle can reach every customer, as it can without batteries and outages.
    """

    def pose(self, seen):
        stations = self.scenario.stations
        n_customers = min(seen.waiting[0, 0], self.scenario.n_vehicles, self.scenario.n_slots)
        costs = self.area.target_times(seen, n_customers)[0]  # in seconds: first the stations, then the customers
        rates = self.area.expected_requests(seen)[0]
        to_demand_s = self.area.times_between(stations, np.arange(len(rates))) @ rates / rates.sum()
        costs[:, : len(stations)] = 0.05 * costs[:, : len(stations)] + 0.3 * to_demand_s
        return SpreadProblem(costs, self.area.capacity, 20 * np.exp(-self.area.times_between(stations, stations) / 60))


if __name__ == "__main__":
    print(mmdp_lab.compare(["greedy", Spreading("paper", solver="sqa")], "paper", episodes=2, horizon_s=3000))
