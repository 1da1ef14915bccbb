"""The arrays that the kernel reads and writes. All but `Rules` have a leading batch axis."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.area import full_range_m, top_speed_m_s
from mmdp_gym.world.network import to_ticks
from mmdp_gym.world.scenario import Scenario

NOBODY = -1
RUNNING, FINISHED, SEEDED, UNSEEDED = range(4)  # an episode's phase; a reset sets one of the last two
WAITING, PICKED_UP, CANCELLED = range(3)  # a request's status


def record(**fields: str) -> np.dtype[Any]:
    """A record type from the names of its fields, grouped by their type."""
    return np.dtype([(name, kind) for kind, names in fields.items() for name in names.split()], align=True)


# A vehicle is on the edge from `tail` to `node`, and gets there at `arrive_s`. It can first follow a new
# order at `free_node` at `free_s`: the end of that edge, or the drop-off. Its order is a `station` or a
# `request`, at the node `goal`. `wish` is scratch for the action being applied.
VEHICLE = record(
    f8="arrive_s free_s pickup_s speed_m_s charge_m",
    i4="tail node free_node goal station request wish",
    f4="edge_s range_s x y",
    b1="occupied needs_target",
)
REQUEST = record(f8="time_s wait_s", i4="origin destination vehicle slot status")
# The waiting requests are queue[queue_head:arrived]. Distances count an edge when it is entered, and
# `ahead_m` is the part not yet driven.
EPISODE = record(
    u8="key random",
    f8="now_s end_s survey_s waited_s entered_m ahead_m empty_entered_m empty_ahead_m lowest_charge_m "
    "occupied_s spread_m customer_dispatch_s station_dispatch_s vacant_dispatch_s",
    i8="phase weekday n_requests arrived queue_head picked_up cancelled surveys overflows "
    "customer_dispatches station_dispatches vacant_dispatches",
)
# What one step brought: the reward, the truncation, and the keys of `info`.
OUTCOME = record(
    f8="reward dt reward_wait reward_distance reward_cancel",
    i4="conflicts empty_slots out_of_range station_full",
    b1="truncated",
)


class Rules(NamedTuple):
    horizon_s: float
    decision_interval_s: float
    patience_s: float
    boarding_s: float
    full_charge_m: float
    charge_m_per_s: float
    top_speed_m_s: float
    reward_per_wait_s: float
    reward_per_m: float
    reward_per_cancel: float
    has_capacity: bool


class State(NamedTuple):
    """A batch of worlds or, indexed along the batch axis, a single one."""

    episode: Any
    vehicles: NDArray[Any]
    requests: NDArray[Any]
    queue: NDArray[np.int32]
    load: NDArray[np.int32]  # vehicles at or heading for each station
    outcome: Any


def make_rules(scenario: Scenario, reward_scale: float, distance_cost: float, cancel_cost: float) -> Rules:
    battery = scenario.battery
    return Rules(
        horizon_s=scenario.horizon_s,
        decision_interval_s=float(to_ticks(scenario.decision_interval_s)),
        patience_s=float(to_ticks(scenario.patience_s or np.inf)),
        boarding_s=float(to_ticks(scenario.boarding_s)),
        full_charge_m=full_range_m(scenario),
        charge_m_per_s=battery.charge_kw / battery.kwh_per_km / 3.6 if battery else 0.0,
        top_speed_m_s=top_speed_m_s(scenario),
        reward_per_wait_s=-reward_scale,
        reward_per_m=-reward_scale * distance_cost / 1000,
        reward_per_cancel=-reward_scale * cancel_cost,
        has_capacity=scenario.station_capacity is not None,
    )


def empty_state(scenario: Scenario, n_worlds: int, max_requests: int) -> State:
    return State(
        episode=np.zeros(n_worlds, EPISODE),
        vehicles=np.zeros((n_worlds, scenario.n_vehicles), VEHICLE),
        requests=np.zeros((n_worlds, max_requests), REQUEST),
        queue=np.zeros((n_worlds, max_requests), np.int32),
        load=np.zeros((n_worlds, scenario.n_stations), np.int32),
        outcome=np.zeros(n_worlds, OUTCOME),
    )
