"""The arrays that the kernel reads and writes. All but `Rules` have a leading batch axis."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.maps.station_tables import full_range_m, top_speed_m_s
from mmdp_gym.records import Bits, Flag, Float, Float32, Int, Int16, Int32, dtype_of
from mmdp_gym.world.network import to_ticks
from mmdp_gym.world.scenario import Scenario

NOBODY = -1
RUNNING, FINISHED, SEEDED, UNSEEDED = range(4)  # an episode's phase; a reset sets one of the last two
WAITING, PICKED_UP, CANCELLED = range(3)  # a request's status


class Vehicle:
    """On the edge from ``tail`` to ``node``. Its order is a ``station`` or a ``request``, at the node ``goal``."""

    arrive_s: Float  # at `node`
    free_s: Float  # when it can first follow a new order: at the end of its edge, or at the drop-off
    pickup_s: Float  # infinite without a request
    speed_m_s: Float
    charge_m: Float
    tail: Int32
    node: Int32
    free_node: Int32  # where it is at `free_s`
    goal: Int32
    station: Int32
    request: Int32
    target: Int32  # scratch for the action being applied
    edge_s: Float32
    range_s: Float32
    x: Float32
    y: Float32
    number: Int16
    occupied: Flag
    needs_target: Flag


class Request:
    time_s: Float
    wait_s: Float  # once it has ended
    ride_s: Float32  # from the end of boarding to the drop-off, once it has begun
    origin: Int32
    destination: Int32
    vehicle: Int32
    slot: Int32  # in the last observation's window
    status: Int32


class Episode:
    """One world's clock and tallies. Its waiting requests are ``queue[queue_head:arrived]``."""

    key: Bits  # decides all that is random
    random: Bits
    now_s: Float
    end_s: Float
    survey_s: Float  # when the fleet's spread is next measured
    waited_s: Float
    entered_m: Float  # counts an edge when it is entered
    ahead_m: Float  # the part of that which is not yet driven
    empty_entered_m: Float
    empty_ahead_m: Float
    lowest_charge_m: Float
    occupied_s: Float
    spread_m: Float
    customer_dispatch_s: Float
    station_dispatch_s: Float
    vacant_dispatch_s: Float
    row: Int  # its place in the batch
    phase: Int
    weekday: Int
    n_requests: Int
    arrived: Int
    queue_head: Int
    picked_up: Int
    cancelled: Int
    surveys: Int
    overflows: Int
    customer_dispatches: Int
    station_dispatches: Int
    vacant_dispatches: Int


class Outcome:
    """What one step brought: the reward, the keys of ``info``, and the truncation."""

    reward: Float
    dt: Float
    reward_wait: Float
    reward_distance: Float
    reward_cancel: Float
    conflicts: Int32
    empty_slots: Int32
    out_of_range: Int32
    station_full: Int32
    truncated: Flag


VEHICLE = dtype_of(Vehicle)
REQUEST = dtype_of(Request)
EPISODE = dtype_of(Episode)
OUTCOME = dtype_of(Outcome)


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
        has_capacity=scenario.station_capacity is not None or any(outage.stations for outage in scenario.outages),
    )


def empty_state(scenario: Scenario, n_worlds: int, max_requests: int) -> State:
    state = State(
        episode=np.zeros(n_worlds, EPISODE),
        vehicles=np.zeros((n_worlds, scenario.n_vehicles), VEHICLE),
        requests=np.zeros((n_worlds, max_requests), REQUEST),
        queue=np.zeros((n_worlds, max_requests), np.int32),
        load=np.zeros((n_worlds, scenario.n_stations), np.int32),
        outcome=np.zeros(n_worlds, OUTCOME),
    )
    state.episode["row"] = np.arange(n_worlds)
    state.vehicles["number"] = np.arange(scenario.n_vehicles)
    return state
