"""Other dispatch simulators in closed loop. Each gives requests per second. They are optional."""

import itertools

import numpy as np

from measuring import timed


def ridepy_rate():
    """Six single-seat vehicles on a grid graph, in its C++ core, with cheapest insertion."""
    from ridepy.data_structures_cython import TransportationRequest
    from ridepy.extras.spaces import make_nx_grid
    from ridepy.fleet_state import SlowSimpleFleetState
    from ridepy.util.dispatchers_cython import BruteForceTotalTravelTimeMinimizingDispatcher
    from ridepy.util.request_generators import RandomRequestGenerator
    from ridepy.util.spaces_cython import Graph
    from ridepy.vehicle_state_cython import VehicleState

    space = Graph.from_nx(make_nx_grid((12, 12)))
    # Without a latest pickup, cheapest insertion piles every request on one vehicle and slows to a halt.
    generator = RandomRequestGenerator(
        space=space, rate=0.2, request_class=TransportationRequest, seed=0, max_pickup_delay=20
    )
    requests = list(itertools.islice(generator, 10_000))
    fleet = SlowSimpleFleetState(
        initial_locations=dict.fromkeys(range(6), 0),
        vehicle_state_class=VehicleState,
        space=space,
        dispatcher=BruteForceTotalTravelTimeMinimizingDispatcher(space.loc_type),
        seat_capacities=1,
    )
    return len(requests) / timed(list, fleet.simulate(requests))[1]


def ride_gym_rate():
    """A thousand single-seat vehicles on a 10 km square, each request going to the nearest idle one."""
    from ride_gym import RidePoolEnv
    from ride_gym.order_generator import RandomOrderGenerator
    from ride_gym.road_network import ManhattanNetwork

    area = (0.0, 0.0, 10.0, 10.0)
    minutes = 120.0
    n_orders = 50_000 // 12
    orders = RandomOrderGenerator(area=area, horizon=minutes, num_orders=n_orders, fixed_party_size=1, rng=0)
    env = RidePoolEnv(
        area, 1000, 1, dt=0.5, horizon=minutes, order_generator=orders, road_network=ManhattanNetwork(speed=0.4)
    )

    def episode():
        observations, _ = env.reset(seed=0)
        for _ in range(int(2 * minutes)):
            idle = {k: seen["self"]["location"] for k, seen in observations.items() if seen["self"]["status"] == "idle"}
            drivers = list(idle)
            places = np.array(list(idle.values()))
            actions = {k: {"orders": []} for k in observations}
            for order in observations[0]["pending_orders"][: len(idle)]:
                nearest = np.abs(places - order["origin"]).sum(axis=1).argmin()
                actions[drivers[nearest]] = {"orders": [order["order_id"]]}
                places[nearest] = np.inf
            observations = env.step(actions)[0]

    return n_orders / timed(episode)[1]
