"""No built-in policy leaves a vehicle that is low on charge at a station without plugs."""

import numpy as np
import pytest

import mmdp_policies
from helpers import play, street
from mmdp_gym import Battery, DispatchEnv, InputError, Outage
from mmdp_gym.engine import AreaTables, as_batch
from mmdp_gym.world.varied_towns import varied_town
from mmdp_policies.dispatchers.base import BuiltInDispatcher

FULL_S = 1000  # On the street, the longest job takes 150 s from its middle and 200 s from an end.


class Fixed(BuiltInDispatcher):
    def __init__(self, scenario, action):
        super().__init__(scenario)
        self.action = action

    def _decide(self, seen, state):
        return np.array([self.action])


def two_vehicles(nodes, ranges_s, **options):
    """Return a street with stations at 0, 5 and 10, of which the first has plugs, and an observation in it."""
    options = {"battery": Battery(0.1, 0.025, 0.1), "station_plugs": [2, 0, 0]} | options
    world = street([(0, 9, 8)], (0, 5, 10), 2, **options)
    observation, _ = DispatchEnv(world).reset(seed=0)
    given = {"vehicle_node": nodes, "vehicle_free_node": nodes, "vehicle_range_s": ranges_s}
    return world, observation | given | {"vehicle_target": [node // 5 for node in nodes]}


def corrected(action, nodes, ranges_s, **options):
    world, observation = two_vehicles(nodes, ranges_s, **options)
    return Fixed(world, action).predict(observation)[0].tolist()


def test_only_a_vehicle_that_would_be_short_goes_to_the_plug():
    assert corrected([2, 2], [5, 5], [299, 301]) == [0, 2]  # It needs 50 s for the drive, and 1.25 × 200 s there.


def test_a_low_vehicle_that_loses_a_customer_goes_to_the_plug():
    assert corrected([3, 3], [10, 10], [FULL_S, 240]) == [3, 0]


def test_a_charged_vehicle_gives_up_its_place_but_one_that_charges_does_not():
    assert corrected([0, 1], [0, 5], [FULL_S, 150], station_capacity=1) == [1, 0]
    assert corrected([0, 1], [0, 5], [500, 150], station_capacity=1) == [0, 1]


def test_a_vehicle_with_nowhere_to_wait_takes_the_place_of_one_that_charges():
    world, observation = two_vehicles([0, 2], [500, 90], station_capacity=[1, 0, 1])
    assert Fixed(world, [0, 2]).predict(observation | {"vehicle_target": [0, 2]})[0].tolist() == [2, 0]


def test_a_low_vehicle_stays_put_while_the_plugs_are_closed():
    assert corrected([2, 2], [5, 5], [120, FULL_S], outages=[Outage(0, 100, stations=[0])]) == [1, 2]


def test_decide_takes_the_step_unless_a_subclass_opts_out():
    world, observation = two_vehicles([5, 5], [200, FULL_S])
    seen = as_batch(world, observation)[0]
    policy = Fixed(world, [2, 2])
    assert policy.decide(seen).tolist() == [[0, 2]]
    policy._minds_plugs_itself = True
    assert policy.decide(seen).tolist() == [[2, 2]]


def test_an_action_outside_the_space_is_left_for_the_environment_to_refuse():
    world, observation = two_vehicles([5, 5], [200, 200])
    env = DispatchEnv(world)
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(Fixed(world, [-1, 10**9]).predict(observation)[0])


def n_stranded(world, name, **options):
    """Count the vehicles that end an episode tied to a station without plugs, or too low to serve there for an hour."""
    area = AreaTables(world)
    policy = mmdp_policies.make(name, world, **options)
    last_fine_s = np.zeros(world.n_vehicles)
    for observation, _, _ in play(DispatchEnv(world), lambda observation: policy.predict(observation)[0]):
        nodes, ranges_s = observation["vehicle_free_node"], observation["vehicle_range_s"]
        has_no_plug = np.isin(observation["vehicle_target"], np.flatnonzero(world.station_plugs == 0))
        last_fine_s[~has_no_plug | (ranges_s >= area.longest_jobs_s(nodes))] = observation["time_s"][0]
    is_tied = has_no_plug & (ranges_s < area.drives_to_stations_s(nodes).max(axis=1))
    return np.count_nonzero(is_tied | (last_fine_s < world.horizon_s - 3600))


@pytest.mark.parametrize("name", ["greedy", "random", "pavone", "plus-one", "mpc", "constant", "dynamic", "pickup"])
def test_no_vehicle_is_stranded_in_a_town_whose_stations_fill_up(name):
    assert n_stranded(varied_town(18).replace(station_capacity=10), name) == 0


def test_a_short_ride_between_two_decisions_strands_no_vehicle():
    assert n_stranded(varied_town(162).replace(destinations_known=True), "greedy") == 0
