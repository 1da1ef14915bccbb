"""The worth of charge: what the fleet needs in its batteries to get through the hours ahead."""

import numpy as np
from numpy.typing import NDArray

from mmdp_gym import Scenario
from mmdp_gym.engine import AreaTables
from mmdp_policies.dispatchers.cover.layers import SLOT_S, slot_times_s

LOADS = np.array([0.5, 0.7, 1.0, 1.4, 2.0, 2.8])  # today's demand over history's, for which it is worked out
_SLOTS_AHEAD = 48


def recharge_rate(scenario: Scenario) -> float:
    """Seconds of range that a second at a plug gives."""
    battery = scenario.battery
    return battery.charge_kw / battery.capacity_kwh / 3600 * AreaTables(scenario).full_range_s if battery else np.inf


def reserves_s(scenario: Scenario, job_s: float, range_per_s: float) -> NDArray[np.float64]:
    """(slots, `LOADS`) the most range that a vehicle stands to lose from now on, if jobs are shared evenly.

    ``job_s`` is the driving that a request takes, and ``range_per_s`` what a second of it costs.
    """
    now_s = slot_times_s(scenario)
    if scenario.battery is None:
        return np.zeros((len(now_s), len(LOADS)))
    demand = scenario.demand
    n_vehicles = scenario.n_vehicles
    rates = demand.request_rates[demand.period_at(0, now_s[:, None] + SLOT_S * np.arange(_SLOTS_AHEAD))]
    driving = LOADS[:, None, None] * rates * job_s / n_vehicles
    plugs = n_vehicles if scenario.station_plugs is None else scenario.station_plugs.sum()
    charging = np.minimum(1 - driving, plugs / n_vehicles)
    lost_s = (SLOT_S * (range_per_s * driving - recharge_rate(scenario) * charging)).cumsum(axis=2)
    return np.ascontiguousarray(lost_s.max(axis=2).clip(min=0).T)
