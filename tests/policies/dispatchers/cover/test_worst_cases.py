"""The kinds of town in which a dispatcher can collapse: scarce charge, dense fleets, and huge queues."""

import numpy as np
import pytest

import mmdp_lab
import mmdp_policies
from helpers import play
from live_fleet import LiveFleet, real_grid
from mmdp_gym import Battery, Demand, DispatchEnv, Replay, RoadNetwork, Scenario, load_scenario, task_towns
from mmdp_gym.world.varied_towns import DESIGN_SEEDS, TEST_SEEDS, varied_town

SCARCE = {"battery": Battery(0.15, 0.025, 0.25), "station_plugs": np.arange(13) % 3 // 2, "request_interval_s": 90}


def over_best_baseline(town, episodes=1):
    found = mmdp_lab.compare(["cover", "greedy", "pavone", "plus-one"], town, episodes=episodes, traces=False)
    cover, *others = (result.mean("score_s") for result in found.results)
    return cover / min(others)


def test_the_generator_repeats_and_gives_towns_of_every_kind():
    towns = [varied_town(seed) for seed in DESIGN_SEEDS[:60]]
    assert towns[7] == varied_town(7)
    assert not set(DESIGN_SEEDS[-5:]) & set(TEST_SEEDS[:5])
    fleets = np.array([town.n_vehicles for town in towns])
    per_vehicle = np.array([town.n_stations for town in towns]) / fleets
    assert (fleets.min() < 6, fleets.max() > 200, per_vehicle.min() < 0.07, per_vehicle.max() > 2) == (True,) * 4
    kinds = [
        (town.decision_interval_s > 0, bool(town.patience_s), bool(town.traffic), bool(town.battery)) for town in towns
    ]
    assert len(set(kinds)) >= 12
    assert any(town.station_plugs is not None and not town.station_plugs.all() for town in towns)
    assert any(town.network.n_nodes == town.n_stations for town in towns)


def test_a_low_vehicle_that_sets_out_for_a_plug_keeps_to_it_until_it_has_charged():
    env = DispatchEnv("paper", horizon_s=20_000, **SCARCE)
    policy = mmdp_policies.make("cover", env)
    n_low = 0
    observation, info = env.reset(seed=0)
    while "metrics" not in info:
        action = policy.predict(observation)[0]
        target = observation["vehicle_target"]
        is_low = observation["vehicle_range_s"] < policy.model.needed_s.min() + policy.model.trip_s
        is_parking = is_low & (action < 13)
        assert SCARCE["station_plugs"][action[is_parking]].all()
        has_set_out = is_parking & (target < 13) & (observation["vehicle_occupied"] == 0)
        assert (action == target)[has_set_out & (observation["vehicle_needs_target"] == 0)].all()
        n_low += has_set_out.sum()
        observation, *_, info = env.step(action)
    assert n_low > 100


@pytest.mark.parametrize("number", [18, 36, 48])
def test_it_leads_in_the_training_towns_whose_charge_is_scarcest(number):
    assert over_best_baseline(task_towns("charge", "train")[number]) < 0.7


def test_a_small_battery_does_not_keep_it_from_a_busy_station_without_plugs():
    town = varied_town(196)
    assert town.station_plugs[town.demand.p_origin[0].argmax()] == 0
    assert over_best_baseline(town) < 0.9


def test_vehicles_that_are_far_away_do_not_hide_a_shortage_in_a_long_town():
    assert over_best_baseline(varied_town(153)) < 1.05


def test_it_serves_a_real_fleet_whose_charge_is_scarce():
    world = real_grid(horizon_s=12_000, **SCARCE)
    fleet = LiveFleet(world, seed=0)
    controller = mmdp_policies.Controller(world)
    while fleet.is_running:
        fleet.follow(controller.decide(fleet.snapshot()))
    assert fleet.info["metrics"]["picked_up"] > 0.9 * fleet.info["metrics"]["requests"]


def test_it_leads_where_each_of_a_few_zones_has_many_vehicles():
    positions = 1500.0 * np.array([[0, 0], [1, 0], [0, 1], [1, 1], [2, 0.5], [5, 1]])
    tails, heads = np.nonzero(~np.eye(6, dtype=bool))
    lengths_m = np.hypot(*(positions[tails] - positions[heads]).T)
    network = RoadNetwork(positions, tails, heads, lengths_m, lengths_m / 6)
    demand = Demand(0.12, [8, 5, 3, 1, 1, 1], [3, 4, 3, 3, 3, 2])
    zones = Scenario(network, np.arange(6), demand, 100, 10_800, decision_interval_s=30, patience_s=300)
    assert over_best_baseline(zones, episodes=3) < 1


def test_thousands_of_requests_along_one_street_all_get_a_vehicle():
    n = 1500
    nodes = np.arange(n) % 300
    replay = Replay(("2024-01-01",), [0] * n, [1.0] * n, nodes, nodes[::-1])
    demand = Demand(1.0, np.ones(601), np.ones(601))
    env = DispatchEnv(Scenario(RoadNetwork.grid(600, 0, 20), np.arange(0, 601, 50), demand, n, 100, replay=replay))
    policy = mmdp_policies.make("cover", env)
    observation, _ = env.reset(seed=0)
    observation, *_ = env.step(observation["vehicle_target"])
    assert observation["waiting"] == n
    assert sorted(policy.predict(observation)[0]) == list(range(13, 13 + n))


def test_with_stations_that_all_fill_up_it_still_gives_orders_that_can_be_followed():
    world = load_scenario("paper", n_vehicles=13, station_capacity=1, horizon_s=6000, **SCARCE)
    policy = mmdp_policies.make("cover", world)
    infos = [info for _, _, info in play(DispatchEnv(world), lambda observation: policy.predict(observation)[0])]
    assert sum(info["conflicts"] + info["out_of_range"] + info["station_full"] for info in infos) == 0
