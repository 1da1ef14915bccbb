"""What happened in an episode: its requests, and the legs that its vehicles drove."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmdp_gym.engine.kernel.state import CANCELLED, NOBODY, PICKED_UP, WAITING
from mmdp_gym.engine.maps.routes import Routes, routes_for, row_to, travel_time
from mmdp_gym.engine.simulation import Simulation
from mmdp_gym.jit import compiled, inlined
from mmdp_gym.records import Float, Int32, dtype_of

Columns = dict[str, NDArray[Any]]
KINDS = np.array(["to_station", "to_customer", "occupied"])
_TO_STATION, _TO_CUSTOMER, _OCCUPIED = range(3)


class _Leg:
    start_s: Float
    end_s: Float
    distance_km: Float
    vehicle: Int32
    kind: Int32
    request: Int32
    from_node: Int32
    to_node: Int32


class _Order:
    time_s: Float
    vehicle: Int32
    kind: Int32
    request: Int32
    goal: Int32


@compiled
def _trip_times_s(routes: Routes, origins: NDArray[np.int32], destinations: NDArray[np.int32]) -> NDArray[np.float64]:
    times_s = np.empty(len(origins))
    for k in range(len(origins)):
        times_s[k] = travel_time(routes, origins[k], destinations[k])
    return times_s


def requests_of(simulation: Simulation, b: int) -> Columns:
    """`DispatchEnv.requests` of one world."""
    episode = simulation.state.episode[b]
    scenario = simulation.scenario
    rows = simulation.state.requests[b, : episode["arrived"]]
    table = {name: rows[name].copy() for name in ("time_s", "origin", "destination")}
    served = rows["status"] == PICKED_UP
    closed_s = rows["time_s"] + rows["wait_s"]
    trips_s = _trip_times_s(routes_for(scenario.network), table["origin"], table["destination"])
    dropoff_s = closed_s + simulation.rules.boarding_s + trips_s
    table["vehicle"] = np.where(served, rows["vehicle"], NOBODY)
    table["pickup_s"] = np.where(served, closed_s, np.nan)
    table["dropoff_s"] = np.where(served & (dropoff_s <= episode["now_s"]), dropoff_s, np.nan)
    if scenario.patience_s is not None:
        table["cancel_s"] = np.where(rows["status"] == CANCELLED, closed_s, np.nan)
    return table


@inlined
def _drive(routes: Routes, leg: _Leg, goal: int, until_s: float, end_s: float) -> None:
    """As the kernel does: an edge that is entered before ``until_s`` is driven to its end, or to the episode's."""
    turns = routes.turns[row_to(routes, goal)]
    leg.to_node = leg.from_node
    leg.end_s = leg.start_s
    leg.distance_km = 0.0
    while leg.to_node != goal and leg.end_s < until_s:
        edge = routes.out_edges[routes.nodes[leg.to_node].first_out + turns[leg.to_node]]
        leg.distance_km += edge.length_m / 1000 * min((end_s - leg.end_s) / edge.time_s, 1.0)
        leg.to_node = edge.head
        leg.end_s = leg.end_s + edge.time_s


@compiled
def _follow(routes: Routes, orders: Any, starts: NDArray[np.int32], end_s: float, legs: Any) -> None:
    """One leg for each order. They are sorted by vehicle, and then by time."""
    for k in range(len(orders)):
        order = orders[k]
        leg = legs[k]
        leg.vehicle = order.vehicle
        leg.kind = order.kind
        leg.request = order.request
        leg.from_node = starts[order.vehicle]
        leg.start_s = order.time_s
        if k and orders[k - 1].vehicle == order.vehicle:
            leg.from_node = legs[k - 1].to_node
            leg.start_s = max(order.time_s, legs[k - 1].end_s)
        replaced = order.kind != _OCCUPIED and k + 1 < len(orders) and orders[k + 1].vehicle == order.vehicle
        _drive(routes, leg, order.goal, min(orders[k + 1].time_s, end_s) if replaced else end_s, end_s)


class LegLog:
    """Watches one world from its start, from outside the kernel. Call `note` after each step."""

    def __init__(self, simulation: Simulation, b: int) -> None:
        self._simulation = simulation
        self._b = b
        self._vehicles = simulation.state.vehicles[b]
        self._starts = self._vehicles["node"].copy()
        self._then_s = 0.0
        self._held = np.full((2, len(self._starts)), -2)
        self._changes: list[tuple[float, int, int, int, bool]] = []

    def note(self) -> None:
        vehicles = self._vehicles
        held = np.array([self._vehicles["goal"], self._vehicles["request"]])
        changed = np.flatnonzero((held != self._held).any(axis=0) | vehicles["needs_target"])
        goals, requests = held[:, changed].tolist()
        columns = changed.tolist(), goals, requests, vehicles["needs_target"][changed].tolist()
        self._changes += [(self._then_s, *row) for row in zip(*columns, strict=True)]
        self._held = held
        self._then_s = float(self._simulation.state.episode["now_s"][self._b])

    def _orders(self) -> NDArray[Any]:
        rows = self._simulation.state.requests[self._b, : self._simulation.state.episode["arrived"][self._b]]
        closed_s = rows["time_s"] + rows["wait_s"]
        closed = [list[int]() for _ in self._starts]
        for r in np.argsort(-closed_s).tolist():
            if rows["status"][r] != WAITING and rows["vehicle"][r] != NOBODY:
                closed[rows["vehicle"][r]].append(r)
        orders = []
        fetching = [NOBODY] * len(closed)
        for time_s, i, goal, request, has_closed in self._changes:
            if has_closed:  # within the step, it was sent to a customer who then boarded or cancelled
                if (r := closed[i].pop()) != fetching[i]:
                    orders.append((time_s, i, _TO_CUSTOMER, r, rows["origin"][r]))
                time_s = closed_s[r]
                if rows["status"][r] == PICKED_UP:
                    orders.append((time_s + self._simulation.rules.boarding_s, i, _OCCUPIED, r, rows["destination"][r]))
            orders.append((time_s, i, _TO_STATION if request == NOBODY else _TO_CUSTOMER, request, goal))
            fetching[i] = request
        return np.array(sorted(orders, key=lambda order: order[1]), dtype_of(_Order))

    def legs(self) -> Columns:
        """Each stretch that a vehicle drove towards one goal. ``end_s`` is NaN for one that is still under way."""
        orders = self._orders()
        legs = np.zeros(len(orders), dtype_of(_Leg))
        _follow(routes_for(self._simulation.scenario.network), orders, self._starts, self._then_s, legs)
        legs = legs[legs["end_s"] > legs["start_s"]]
        legs["end_s"][legs["end_s"] > self._then_s] = np.nan
        names = ("vehicle", "kind", "request", "start_s", "end_s", "from_node", "to_node", "distance_km")
        return {name: KINDS[legs[name]] if name == "kind" else legs[name] for name in names}
