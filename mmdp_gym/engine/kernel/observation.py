"""Define the observation's arrays and their bounds, and fill them in from a world's state."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.state import NOBODY, Model, World
from mmdp_gym.engine.maps.station_tables import full_range_m, top_speed_m_s
from mmdp_gym.jit import inlined
from mmdp_gym.world.limits import MAX_REQUESTS
from mmdp_gym.world.scenario import Scenario
from mmdp_gym.world.traffic import hourly_travel_factors

_LEFT_OUT: Any = None  # the default of an array that `checked_batch` fills in


class Observation(NamedTuple):
    """An ``Observation`` holds a batch of observations as named arrays, which is how a dispatcher gets them.

    Every array has one row for each observation. N is the number of vehicles, and n_s the number of stations. The
    window holds the oldest waiting customers, one in each slot. The arrays are the keys of `DispatchEnv`'s observation,
    and two more. An array whose option the scenario lacks holds a neutral value. If you build an observation yourself,
    you may leave out the arrays from ``vehicle_in_service`` on.

    Parameters
    ----------
    time_s
        (batch, 1) seconds since the episode began.
    waiting
        (batch, 1) the number of waiting customers, those beyond the window included.
    vehicle_node
        (batch, N) the node that each vehicle is at or will reach next.
    vehicle_free_node
        (batch, N) the node at which each vehicle can first follow a new order: its next node, or its drop-off.
    vehicle_free_in_s
        (batch, N) seconds until each vehicle is there. With traffic, and during a round trip, this is an estimate.
    vehicle_occupied
        (batch, N) 1 for a vehicle that carries a customer, and otherwise 0.
    vehicle_target
        (batch, N) each vehicle's present target: a station below n_s, or n_s plus a customer's slot.
    vehicle_needs_target
        (batch, N) 1 for a vehicle whose customer has boarded or cancelled since the last decision, and otherwise 0.
    customer_node
        (batch, window) the node at which each customer waits, or -1 for an empty slot.
    customer_wait_s
        (batch, window) the seconds that each customer has waited, or 0 for an empty slot.
    weekday
        (batch, 1) the day on which the episode began, from 0 for Monday to 6. It may be 0 if weekends do not differ.
    vehicle_range_s
        (batch, N) the seconds that each vehicle can surely drive once it is free. It is infinite without batteries.
    station_room
        (batch, n_s) the places at each station that no vehicle has or heads for. Read it only if capacity is limited.
    vehicle_in_service
        (batch, N) 0 for a vehicle that an outage has taken out of service, and otherwise 1.
    station_open
        (batch, n_s) 0 for a station that an outage has closed, and otherwise 1.
    station_free_plugs
        (batch, n_s) the free plugs at each station. Below 0, vehicles queue. It is N if plugs are unlimited.
    customer_destination
        (batch, window) the node to which each customer goes, or -1 if it is unknown or the slot is empty.
    travel_factor
        (batch, 1) this hour's usual travel times divided by the network's. It is 1 without traffic.
    given_drives_s
        (batch, k × N) for each of the first k customers in turn, the seconds that each vehicle drives to them. These
        replace the network's times, except where they are NaN. k is 0 unless a real fleet supplies such times.
    """

    time_s: NDArray[np.float32]
    waiting: NDArray[np.int32]
    vehicle_node: NDArray[np.int32]
    vehicle_free_node: NDArray[np.int32]
    vehicle_free_in_s: NDArray[np.float32]
    vehicle_occupied: NDArray[np.int8]
    vehicle_target: NDArray[np.int32]
    vehicle_needs_target: NDArray[np.int8]
    customer_node: NDArray[np.int32]
    customer_wait_s: NDArray[np.float32]
    weekday: NDArray[np.int32]
    vehicle_range_s: NDArray[np.float32]
    station_room: NDArray[np.int32]
    vehicle_in_service: NDArray[np.int8] = _LEFT_OUT
    station_open: NDArray[np.int8] = _LEFT_OUT
    station_free_plugs: NDArray[np.int32] = _LEFT_OUT
    customer_destination: NDArray[np.int32] = _LEFT_OUT
    travel_factor: NDArray[np.float32] = _LEFT_OUT
    given_drives_s: NDArray[np.float32] = _LEFT_OUT

    def rows(self, chosen: Sequence[int] | NDArray[np.integer]) -> "Observation":
        """Select some observations of the batch.

        Parameters
        ----------
        chosen
            A list of row numbers, each below the size of the batch.

        Returns
        -------
        Observation
            A batch with copies of those rows, in the order given.
        """
        return Observation._make(None if array is None else array.take(chosen, axis=0) for array in self)


class Field(NamedTuple):
    """A field describes one array of an `Observation`.

    Attributes
    ----------
    size
        The length of a row, or 0 if any length will do.
    low, high
        The bounds of the values.
    shown
        Whether the array is a key of the scenario's observation space.
    default
        The value that the array holds until something is written to it. None stands for ``low``.
    """

    size: int
    dtype: type
    low: float
    high: float
    shown: bool = True
    default: float | None = None


@lru_cache(maxsize=8)
def layout_of(scenario: Scenario) -> dict[str, Field]:
    """Describe each array of a scenario's `Observation`, in the order of its fields."""
    n = scenario.n_vehicles
    n_stations = scenario.n_stations
    slots = scenario.n_slots
    last_node = scenario.network.n_nodes - 1
    traffic = scenario.traffic
    longest_s = scenario.network.times_s.sum() * float(hourly_travel_factors(traffic).max()) + scenario.boarding_s + 1
    if scenario.round_trips_s is not None:
        longest_s += scenario.round_trips_s.max(initial=0)
    range_s = full_range_m(scenario) / top_speed_m_s(scenario)
    has_weekends = len(scenario.demand.request_rates) == 48 or (
        traffic is not None and len(traffic.speed_factors) == 48
    )
    return {
        "time_s": Field(1, np.float32, 0, scenario.horizon_s),
        "waiting": Field(1, np.int32, 0, MAX_REQUESTS),
        "vehicle_node": Field(n, np.int32, 0, last_node),
        "vehicle_free_node": Field(n, np.int32, 0, last_node),
        "vehicle_free_in_s": Field(n, np.float32, 0, longest_s),
        "vehicle_occupied": Field(n, np.int8, 0, 1),
        "vehicle_target": Field(n, np.int32, 0, scenario.n_targets - 1),
        "vehicle_needs_target": Field(n, np.int8, 0, 1),
        "customer_node": Field(slots, np.int32, -1, last_node),
        "customer_wait_s": Field(slots, np.float32, 0, scenario.horizon_s),
        "weekday": Field(1, np.int32, 0, 6, shown=has_weekends),
        "vehicle_range_s": Field(n, np.float32, 0, range_s, shown=scenario.battery is not None, default=np.inf),
        "station_room": Field(n_stations, np.int32, 0, n, shown=scenario.station_capacity is not None),
        "vehicle_in_service": Field(n, np.int8, 0, 1, shown=bool(scenario.outages), default=1),
        "station_open": Field(n_stations, np.int8, 0, 1, shown=bool(scenario.outages), default=1),
        "station_free_plugs": Field(n_stations, np.int32, -n, n, shown=scenario.station_plugs is not None, default=n),
        "customer_destination": Field(slots, np.int32, -1, last_node, shown=scenario.destinations_known),
        "travel_factor": Field(1, np.float32, 0, np.inf, shown=False, default=1),
        "given_drives_s": Field(0, np.float32, 0, np.inf, shown=False),
    }


def observation_space(scenario: Scenario) -> Any:
    """Build the space of one observation of the scenario, which is a Gymnasium ``Dict`` of ``Box`` spaces."""
    shown = {name: field for name, field in layout_of(scenario).items() if field.shown}
    return spaces.Dict({name: spaces.Box(f.low, f.high, (f.size,), f.dtype) for name, f in shown.items()})


def shown_arrays(scenario: Scenario, observation: Observation) -> dict[str, NDArray[Any]]:
    """Return the arrays that belong to the scenario's observation space, by key and without copying them."""
    return {name: getattr(observation, name) for name, field in sorted(layout_of(scenario).items()) if field.shown}


def empty_observation(scenario: Scenario, n_rows: int) -> Observation:
    """Allocate a batch of ``n_rows`` observations, in which every array holds its default."""
    fields = layout_of(scenario).values()
    return Observation(*(np.full((n_rows, f.size), f.low if f.default is None else f.default, f.dtype) for f in fields))


@inlined
def observe(model: Model, world: World, observation: Observation, row: int) -> None:
    """Update the world's row of the observation. Of the empty slots, only those that were in use need clearing."""
    episode = world.episode
    n_stations = len(world.load)
    waiting = episode.arrived - episode.queue_head
    n_slots = observation.customer_node.shape[1]
    for slot in range(min(waiting, n_slots), min(observation.waiting[row, 0], n_slots)):
        observation.customer_node[row, slot] = NOBODY
        observation.customer_wait_s[row, slot] = 0.0
    observation.time_s[row, 0] = episode.now_s
    observation.waiting[row, 0] = waiting
    observation.weekday[row, 0] = episode.weekday
    for slot in range(min(waiting, n_slots)):
        request = world.requests[world.queue[episode.queue_head + slot]]
        request.slot = slot
        observation.customer_node[row, slot] = request.origin
        observation.customer_wait_s[row, slot] = episode.now_s - request.time_s
    for i, vehicle in enumerate(world.vehicles):
        observation.vehicle_node[row, i] = vehicle.node
        observation.vehicle_free_node[row, i] = vehicle.free_node
        observation.vehicle_free_in_s[row, i] = vehicle.free_s - episode.now_s
        observation.vehicle_range_s[row, i] = vehicle.range_s
        observation.vehicle_occupied[row, i] = vehicle.occupied
        observation.vehicle_needs_target[row, i] = vehicle.needs_target
        target = vehicle.station if vehicle.request == NOBODY else n_stations + world.requests[vehicle.request].slot
        observation.vehicle_target[row, i] = target
    if model.rules.has_capacity:
        for station in range(n_stations):
            observation.station_room[row, station] = model.tables.capacity[station] - world.load[station]
