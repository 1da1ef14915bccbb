"""The records and arrays that the kernel reads and writes.

Times are seconds on the episode's clock. A battery's charge is measured by the metres that it lasts.
"""

from collections.abc import MutableSequence, Sequence
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.maps.routes import Routes
from mmdp_gym.engine.maps.station_tables import StationTables, full_range_m, top_speed_m_s
from mmdp_gym.records import Bits, Flag, Float, Float32, Int, Int16, Int32, dtype_of
from mmdp_gym.world.network import to_ticks
from mmdp_gym.world.scenario import Scenario

NOBODY = -1  # in place of the number of a vehicle, a request, a station or a node
RUNNING, FINISHED, SEEDED, UNSEEDED = range(4)  # an episode's phase; a reset sets one of the last two
WAITING, PICKED_UP, CANCELLED = range(3)  # a request's status


class Vehicle:
    """A vehicle is on the edge from ``tail`` to ``node``, or stands at ``node``, and follows one order.

    Attributes
    ----------
    tail, node, arrive_s
        The ends of its edge, and when it reaches ``node``. While a customer boards, ``arrive_s`` is when boarding ends.
        During a round trip, it is when the ride ends.
    edge_s, speed_m_s
        The time that the whole edge takes, and the speed on it.
    free_node, free_s
        Where and when it can first follow a new order: at the end of its edge, or at the drop-off.
    station, request, goal
        Its order is a station or a request, and the other is `NOBODY`. ``goal`` is the node to which the order leads.
        A vehicle that is out of service may have neither.
    pickup_s
        When it will reach its customer. It is infinite without a request.
    charge_m
        Its charge on reaching ``node``. It is infinite without a battery.
    range_s
        How long it can surely drive once it is free.
    target
        Its entry of the action, while `orders` works through the action.
    x, y
        Its position in metres when the fleet's spread was last sampled.
    number
        Its index in the fleet.
    occupied
        Whether it carries a customer.
    needs_target
        Whether its customer has boarded or cancelled since the last decision.
    """

    arrive_s: Float
    free_s: Float
    pickup_s: Float
    speed_m_s: Float
    charge_m: Float
    tail: Int32
    node: Int32
    free_node: Int32
    goal: Int32
    station: Int32
    request: Int32
    target: Int32
    edge_s: Float32
    range_s: Float32
    x: Float32
    y: Float32
    number: Int16
    occupied: Flag
    needs_target: Flag


class Request:
    """A customer asks at ``time_s`` for a ride from the node ``origin`` to the node ``destination``.

    Attributes
    ----------
    wait_s
        The time to the pickup or the cancellation. It is set when the wait ends.
    ride_s
        The time from the end of boarding to the drop-off. Until the pickup, it is a round trip's recorded duration,
        or else 0.
    vehicle
        The vehicle that is assigned to the customer or has picked them up, or `NOBODY`.
    slot
        The customer's place in the window of the last observation.
    status
        `WAITING`, `PICKED_UP` or `CANCELLED`.
    """

    time_s: Float
    wait_s: Float
    ride_s: Float32
    origin: Int32
    destination: Int32
    vehicle: Int32
    slot: Int32
    status: Int32


class Episode:
    """This record holds one world's clock, and the running totals from which rewards and metrics are computed.

    Attributes
    ----------
    key
        The 64 bits that decide everything random in the episode.
    random_state
        The state of the episode's random stream.
    now_s, end_s
        The clock, and the time at which the episode ends.
    row
        The world's index in the batch.
    phase
        `RUNNING` or `FINISHED`. A world that is to start is `SEEDED` if it was given its key, or else `UNSEEDED`.
    weekday
        The day on which the episode began, Monday being 0.
    n_requests, arrived, queue_head
        The episode has ``n_requests``, of which ``arrived`` have been made so far. The numbers of those that still
        wait are ``queue[queue_head:arrived]``, oldest first.
    picked_up, cancelled, overflows
        The numbers of pickups, of cancellations, and of orders to a full station.
    waited_s, occupied_s
        The total time that customers have waited, and that vehicles are occupied by the rides begun so far.
    entered_m, ahead_m
        The length of all edges that vehicles have entered, and the part of it that they have not yet driven.
    empty_entered_m, empty_ahead_m
        The same for vacant vehicles alone.
    lowest_charge_m
        The lowest charge that any vehicle has had.
    spread_m, spread_samples, next_sample_s
        The fleet's spread is the mean distance between two vehicles. These are the sum of its samples, their number,
        and the time of the next sample.
    customer_dispatch_s, station_dispatch_s, vacant_dispatch_s
        The total planned time of new orders to customers, to stations, and of vacant vehicles to stations.
    customer_dispatches, station_dispatches, vacant_dispatches
        The numbers of those orders.
    """

    key: Bits
    random_state: Bits
    now_s: Float
    end_s: Float
    next_sample_s: Float
    waited_s: Float
    entered_m: Float
    ahead_m: Float
    empty_entered_m: Float
    empty_ahead_m: Float
    lowest_charge_m: Float
    occupied_s: Float
    spread_m: Float
    customer_dispatch_s: Float
    station_dispatch_s: Float
    vacant_dispatch_s: Float
    row: Int
    phase: Int
    weekday: Int
    n_requests: Int
    arrived: Int
    queue_head: Int
    picked_up: Int
    cancelled: Int
    spread_samples: Int
    overflows: Int
    customer_dispatches: Int
    station_dispatches: Int
    vacant_dispatches: Int


class Outcome:
    """This record holds the last step's reward, the entries of its ``info``, and whether it ended the episode."""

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


OUTCOME = dtype_of(Outcome)


class Rules(NamedTuple):
    """The rules are the numbers of the scenario and of the reward, in the kernel's units.

    ``patience_s`` is infinite if customers never cancel, and so is ``full_charge_m`` without batteries.
    ``has_capacity`` says whether a station can refuse a vehicle, because it is full or closed.
    """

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


class Model(NamedTuple):
    """The model is what all worlds of a batch share: the rules, and the tables of the map."""

    rules: Rules
    tables: StationTables
    routes: Routes


class State(NamedTuple):
    """The state holds a batch of worlds. Each array has one row for each world, and `World` describes a row."""

    episode: NDArray[np.void]
    vehicles: NDArray[np.void]
    requests: NDArray[np.void]
    queue: NDArray[np.int32]
    load: NDArray[np.int32]
    outcome: NDArray[np.void]


class World(NamedTuple):
    """A world is a view of one row of a `State`.

    Attributes
    ----------
    requests
        All requests of the episode in order of time, those to come included, and then unused room.
    queue
        Numbers of requests. `Episode` says which part holds the waiting customers.
    load
        The number of vehicles that stand at or head for each station.
    """

    episode: Episode
    vehicles: Sequence[Vehicle]
    requests: MutableSequence[Request]
    queue: NDArray[np.int32]
    load: NDArray[np.int32]
    outcome: Outcome


@numba.njit(inline="always")  # numba must paste the body in, since no compiled call can return a tuple with records
def world_at(state: State, row: int) -> World:
    episode, vehicles, requests, queue, load, outcome = state
    return World(episode[row], vehicles[row], requests[row], queue[row], load[row], outcome[row])


def make_rules(scenario: Scenario, reward_scale: float, distance_cost: float, cancel_cost: float) -> Rules:
    """Collect a scenario's rules. The costs are in customer-seconds, for each km and for each cancellation."""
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
    """Allocate the state of worlds that have not started, each with room for ``max_requests``."""
    state = State(
        episode=np.zeros(n_worlds, dtype_of(Episode)),
        vehicles=np.zeros((n_worlds, scenario.n_vehicles), dtype_of(Vehicle)),
        requests=np.zeros((n_worlds, max_requests), dtype_of(Request)),
        queue=np.zeros((n_worlds, max_requests), np.int32),
        load=np.zeros((n_worlds, scenario.n_stations), np.int32),
        outcome=np.zeros(n_worlds, OUTCOME),
    )
    state.episode["row"] = np.arange(n_worlds)
    state.vehicles["number"] = np.arange(scenario.n_vehicles)
    return state
