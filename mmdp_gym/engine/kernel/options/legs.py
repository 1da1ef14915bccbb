"""Log the legs that vehicles drive, for `engine.logs.LegLog` to collect. A leg is a stretch towards one goal."""

from mmdp_gym.engine.kernel.options.tables import OCCUPIED, TO_CUSTOMER, TO_STATION, Options
from mmdp_gym.engine.kernel.state import NOBODY, Episode, Vehicle
from mmdp_gym.jit import outlined


@outlined
def log_drive(
    options: Options, episode: Episode, vehicle: Vehicle, goal: int, from_node: int, start_s: float, distance_m: float
) -> None:
    """Log the edges that a vehicle has just entered, having left ``from_node`` at ``start_s``.

    They extend the vehicle's latest leg if they continue it without a stop. Otherwise that leg joins the finished legs,
    and a new one begins.
    """
    legs = options.legs[episode.row]
    leg = legs[vehicle.number]
    if vehicle.occupied:
        kind, request = OCCUPIED, options.vehicles[episode.row, vehicle.number].ride
    else:
        kind, request = TO_STATION if vehicle.request == NOBODY else TO_CUSTOMER, vehicle.request
    if leg.end_s != start_s or leg.kind != kind or leg.request != request or leg.goal != goal:
        totals = options.episodes[episode.row]
        first_unused = options.vehicles.shape[1] + totals.n_legs
        if leg.end_s > leg.start_s and first_unused < len(legs):
            legs[first_unused] = leg
            totals.n_legs += 1
        leg.vehicle = vehicle.number
        leg.kind = kind
        leg.request = request
        leg.goal = goal
        leg.from_node = from_node
        leg.start_s = start_s
        leg.distance_m = 0.0
    leg.end_s = vehicle.arrive_s
    leg.to_node = vehicle.node
    leg.distance_m += distance_m
