"""The policy ``vrp`` is the paper's vehicle-routing baseline."""

from typing import Any

import numpy as np

from mmdp_gym import Scenario
from mmdp_gym.engine import Observation, checked_batch
from mmdp_gym.errors import InputError, check_number
from mmdp_policies.dispatchers.outages import refuse_outages
from mmdp_policies.dispatchers.solving import SolvingDispatcher
from mmdp_policies.formulations.vrp import VrpProblem


class VrpDispatcher(SolvingDispatcher):
    """This policy solves a `VrpProblem` for the 2N oldest customers, and sends each vehicle to its first stop.

    ``a2`` and ``b`` are the weights of `VrpProblem`, and the other options are those of `SolvingDispatcher`.
    """

    batch_size = 1

    def __init__(self, scenario: Scenario, a2: float = 1 / 3, b: float = 0.001, **options: Any) -> None:
        super().__init__(scenario, **options)
        if scenario.battery or scenario.station_capacity is not None:
            raise InputError(
                "vrp cannot run with batteries or station capacity: its QUBO has no term for either, and the "
                "range for a second trip depends on a destination that is not known yet. Use pickup or dynamic."
            )
        refuse_outages(scenario, "vrp", "its QUBO has no term for them")
        self._weights = check_number("a2", a2, 0, 0.5, above=True), check_number("b", b)

    def pose(self, seen: Observation) -> VrpProblem:
        seen = checked_batch(self.scenario, seen)
        n_stations = self.scenario.n_stations
        origins = seen.customer_node[0, : min(seen.waiting[0, 0], 2 * self.scenario.n_vehicles)]
        times_s = self.area.reach(seen, len(origins))[0][0]
        drives_s = np.hstack([self.area.drives_to_stations_s(origins), self.area.times_between(origins, origins)])
        onward_s = self.area.in_traffic_s(seen, drives_s)
        return VrpProblem(times_s[:, :n_stations], times_s[:, n_stations:], onward_s, *self._weights)
