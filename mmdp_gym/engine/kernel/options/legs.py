"""Writing down what vehicles drive, as they drive it."""

from mmdp_gym.engine.kernel.options.tables import OCCUPIED, TO_CUSTOMER, TO_STATION, Options
from mmdp_gym.engine.kernel.state import NOBODY, Episode, Vehicle
from mmdp_gym.jit import outlined


@outlined
def note_drive(
    options: Options, episode: Episode, vehicle: Vehicle, goal: int, start: tuple[int, float], distance_m: float
) -> None:
    """The vehicle has just entered some edges, from the node and the time in ``start``."""
    legs = options.legs[episode.row]
    leg = legs[vehicle.number]
    kind = OCCUPIED if vehicle.occupied else TO_STATION if vehicle.request == NOBODY else TO_CUSTOMER
    request = options.vehicles[episode.row, vehicle.number].ride if vehicle.occupied else vehicle.request
    if leg.end_s != start[1] or leg.kind != kind or leg.request != request or leg.goal != goal:
        tally = options.episodes[episode.row]
        place = options.vehicles.shape[1] + tally.n_legs
        if leg.end_s > leg.start_s and place < len(legs):
            legs[place] = leg
            tally.n_legs += 1
        leg.vehicle = vehicle.number
        leg.kind = kind
        leg.request = request
        leg.goal = goal
        leg.from_node, leg.start_s = start
        leg.distance_m = 0.0
    leg.end_s = vehicle.arrive_s
    leg.to_node = vehicle.node
    leg.distance_m += distance_m
