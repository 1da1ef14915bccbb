"""Drive the taxis of a SUMO configuration through a Controller, with SUMO's router as the navigation service.

python examples/sumo/taxis.py city.sumocfg my-city --policy cover

The network needs a projection, and my-city is a scenario of the same place. It needs the sumo extra.
"""

import argparse
import warnings
from datetime import datetime, timedelta
from functools import cache
from itertools import pairwise

import libsumo as traci  # SUMO in this process, with TraCI's interface
from libsumo import INVALID_DOUBLE_VALUE, STOP_PARKING, STOP_TRIGGERED

from mmdp_policies import Controller

ANY_STATE = -1
ON_BOARD = 8  # a reservation's state
FIRM_S = 20  # SUMO cannot take a customer back from a taxi, so it is told only this shortly before the pickup
BEYOND_JUNCTION_M = 15
QUIET_S = 30  # between two snapshots while nobody waits
EMPTY_S = 3600  # A run without an end stops when only taxis have been left for so long, since a flow may pause.
LONGEST_WAIT_S = 6 * 3600  # It also stops after such a wait, since that customer can probably never be reached.
TOO_LATE = ("too close to brake", "not downstream")  # SUMO's words for a stop that the taxi is passing


def degrees(x, y):
    lon, lat = traci.simulation.convertGeo(x, y)
    return {"lat": lat, "lon": lon}


@cache
def roadside(edge, position):
    return degrees(*traci.simulation.convert2D(edge, min(max(position, 0), traci.lane.getLength(f"{edge}_0"))))


@cache
def kerb_lane(edge):
    """The outermost lane that taxis may use. Lane 0 is often a sidewalk or a cycle lane."""
    lanes = range(traci.edge.getLaneNumber(edge))
    return next((k for k in lanes if "taxi" not in traci.lane.getDisallowed(f"{edge}_{k}")), None)


@cache
def kerb(lon, lat):
    """The nearest place at which a taxi may stop, which is not within a junction."""
    edge, position, lane = traci.simulation.convertRoad(lon, lat, True, "taxi")
    if edge.startswith(":"):
        return traci.lane.getEdgeID(traci.lane.getLinks(f"{edge}_{lane}")[0][0]), BEYOND_JUNCTION_M
    return edge, position


class Fleet:
    def __init__(self, scenario, policy, midnight):
        self.controller = Controller(scenario, policy, navigation=self.route)
        self.midnight = midnight
        self.reservations = {}
        self.orders = {}  # each taxi's, as the next snapshot reports it
        self.customers = {}  # the reservation that SUMO has given each taxi

    def ride_of(self, taxi):
        reservation = self.reservations.get(self.customers.get(taxi))
        return reservation if reservation and reservation.state == ON_BOARD else None

    def route(self, pairs):
        return [self.seconds(pair["vehicle"], self.reservations[pair["request"]]) for pair in pairs]

    def seconds(self, taxi, reservation):
        ride = self.ride_of(taxi)
        here = traci.vehicle.getRoute(taxi)[traci.vehicle.getRouteIndex(taxi)], traci.vehicle.getLanePosition(taxi)
        stops = [
            here,
            *([(ride.toEdge, ride.arrivalPos)] if ride else []),
            (reservation.fromEdge, reservation.departPos),
        ]
        kind = traci.vehicle.getTypeID(taxi)
        legs = [
            traci.simulation.findRoute(start[0], end[0], kind, departPos=self.on(*start), arrivalPos=self.on(*end))
            for start, end in pairwise(stops)
        ]
        return sum(leg.travelTime for leg in legs) if all(leg.edges for leg in legs) else None

    @staticmethod
    def on(edge, position):
        return min(max(position, 0), traci.lane.getLength(f"{edge}_0"))

    def snapshot(self, now_s):
        vehicles = []
        for taxi in traci.vehicle.getTaxiFleet(ANY_STATE):
            if (position := traci.vehicle.getPosition(taxi))[0] == INVALID_DOUBLE_VALUE:  # SUMO is teleporting it
                continue
            ride = self.ride_of(taxi)
            dropoff = ride and roadside(ride.toEdge, ride.arrivalPos)
            order = self.orders.get(taxi)
            if order and "request" in order and (ride or order["request"] not in self.reservations):
                order = None if order["firm"] else order
            vehicles.append({"id": taxi, **degrees(*position), "dropoff": dropoff, "order": order})
        requests = [
            {"id": one.id, **roadside(one.fromEdge, one.departPos), "requested_at": self.time(one.reservationTime)}
            for one in self.reservations.values()
            if one.state != ON_BOARD
        ]
        return {"time": self.time(now_s), "vehicles": vehicles, "requests": requests}

    def time(self, seconds):
        return (self.midnight + timedelta(seconds=seconds)).isoformat()

    def follow(self, order, heading):
        """``heading`` has the place that each empty taxi was last sent to."""
        taxi = order["vehicle"]
        kind = "request" if "request" in order else "station"
        is_empty = self.customers.get(taxi) not in self.reservations
        if is_empty and kind == "request" and order["eta_s"] <= FIRM_S:
            traci.vehicle.dispatchTaxi(taxi, [order["request"]])
            self.customers[taxi] = order["request"]
            heading.pop(taxi, None)
        elif is_empty and heading.get(taxi) != (kind, order[kind]):
            if kind == "request":
                goal = self.reservations[order["request"]].fromEdge, self.reservations[order["request"]].departPos
            else:
                goal = kerb(order["lon"], order["lat"])
            if send(taxi, *goal) or (kind == "station" and traci.vehicle.getRoadID(taxi) == goal[0]):
                heading[taxi] = kind, order[kind]
            elif kind == "request":
                traci.vehicle.dispatchTaxi(taxi, [order["request"]])
                self.customers[taxi] = order["request"]
        self.orders[taxi] = {kind: order[kind], "firm": kind == "request" and self.customers.get(taxi) == order[kind]}


def send(taxi, edge, position):
    """Send an empty taxi to park at a place. Return False if SUMO refuses, and then parks it nearby.

    That is to be expected if the taxi has just passed the place or cannot brake. Any other refusal gives a warning.
    """
    try:
        if traci.vehicle.isStopped(taxi):
            traci.vehicle.resume(taxi)
        while traci.vehicle.getStops(taxi, 1):
            traci.vehicle.replaceStop(taxi, 0, "")
        traci.vehicle.changeTarget(taxi, edge)
        position = min(max(position, 1), traci.lane.getLength(f"{edge}_0"))
        traci.vehicle.setStop(taxi, edge, position, kerb_lane(edge) or 0, flags=STOP_PARKING | STOP_TRIGGERED)
    except traci.TraCIException as error:
        if not any(words in str(error) for words in TOO_LATE):
            warnings.warn(f"SUMO did not send {taxi} to the edge {edge}: {error}", stacklevel=2)
        return False
    return True


def steps(period_s):
    """Yield SUMO's time at each step, until the configuration's end or, if it has none, until all have arrived."""
    end_s = traci.simulation.getEndTime()
    busy_s = traci.simulation.getTime()
    while (now_s := traci.simulation.getTime()) < (end_s if end_s >= 0 else busy_s + EMPTY_S):
        yield now_s
        traci.simulationStep(now_s + period_s)
        if end_s < 0:  # Both counts include the next to depart, however much later that is.
            others = len(traci.vehicle.getLoadedIDList()) - len(traci.vehicle.getTaxiFleet(ANY_STATE))
            busy_s = now_s if others > 0 or traci.person.getIDCount() else busy_s


def drive(configuration, scenario, policy="cover", midnight="2024-01-01T00:00Z", period_s=5, options=()):
    """Returns each customer's wait, to within ``period_s``. ``midnight`` is when SUMO's clock stands at 0."""
    fleet = Fleet(scenario, policy, datetime.fromisoformat(midnight))
    ours = ["--device.taxi.dispatch-algorithm", "traci", "--device.taxi.dispatch-period", str(period_s)]
    traci.start(["sumo", "-c", str(configuration), *ours, *options])
    waits_s = {}
    heading = {}
    decided_s = -QUIET_S
    try:
        for now_s in steps(period_s):
            fleet.reservations = {one.id: one for one in traci.person.getTaxiReservations(0)}
            waiting = [one for one in fleet.reservations.values() if one.state != ON_BOARD]
            waits_s |= {one.id: now_s - one.reservationTime for one in waiting}
            if waiting or now_s >= decided_s + QUIET_S:
                decided_s = now_s
                for order in fleet.controller.decide(fleet.snapshot(now_s))["orders"]:
                    fleet.follow(order, heading)
            if traci.simulation.getEndTime() < 0 and max(waits_s.values(), default=0) > LONGEST_WAIT_S:
                warnings.warn(f"The run stops, since a customer has waited for {LONGEST_WAIT_S} s.", stacklevel=2)
                break
    finally:
        traci.close()
        for remembered in (roadside, kerb, kerb_lane):
            remembered.cache_clear()
    return list(waits_s.values())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configuration", help="without an end time, it runs until everyone has arrived")
    parser.add_argument("scenario")
    parser.add_argument("--policy", default="cover")
    parser.add_argument("--midnight", default="2024-01-01T00:00Z", help="when SUMO's clock stands at 0")
    waits_s = drive(**vars(parser.parse_args()))
    print(f"{len(waits_s)} customers waited {sum(waits_s) / max(len(waits_s), 1):.0f} s on average.")
