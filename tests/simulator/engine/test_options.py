"""Traffic, surprises, plugs and money, each against an answer that is known without it."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmdp_lab
import mmdp_policies
from helpers import HARD, metrics_of, play, same, street
from mmdp_gym import (
    Battery,
    DispatchEnv,
    DispatchVectorEnv,
    InputError,
    Outage,
    Prices,
    Replay,
    Surge,
    Traffic,
    load_scenario,
    target_times,
)


def greedy_day(world, seed=0, **changes):
    env = DispatchEnv(world, **changes)
    return metrics_of(env, mmdp_policies.make("greedy", env), seed), env


def stay(env, seed=0):
    """Every vehicle keeps its target."""
    return list(play(env, lambda observation: observation["vehicle_target"].astype(np.int64), seed))


@pytest.mark.parametrize("slow", [{"speed_scale": 0.5}, {"traffic": Traffic([0.5])}], ids=str)
def test_half_speed_equals_doubled_edge_times(slow):
    world = load_scenario("paper-low", n_vehicles=10, patience_s=400)
    doubled, one = greedy_day(world, network=replace(world.network, times_s=2 * world.network.times_s))
    slowed, other = greedy_day(world, **slow)
    assert {name: slowed[name] for name in doubled} == pytest.approx(doubled)
    np.testing.assert_array_equal(one.requests()["dropoff_s"], other.requests()["dropoff_s"])


def test_speed_follows_the_hour_and_a_vehicle_can_be_late():
    traffic = Traffic([1.0, 0.5] + [1.0] * 22)
    env = DispatchEnv(street([(100, 2, 7), (3700, 2, 7)], horizon_s=7200, traffic=traffic, speed_scale=0.8))
    steps = list(play(env, lambda observation: np.minimum(observation["waiting"], 1).astype(np.int64)))
    requests = env.requests()
    assert (requests["pickup_s"] - requests["time_s"]).tolist() == [25, 50]
    assert (requests["dropoff_s"] - requests["pickup_s"]).tolist() == [62.5, 125]
    assert [observation["vehicle_free_in_s"][0] for observation, _, _ in steps[1:4:2]] == [50, 100]
    assert target_times(env.scenario, steps[2][0])[0, 1] == 40


def test_policies_meet_the_same_traffic_which_has_the_stated_mean_and_spread():
    world = load_scenario("paper-low", horizon_s=40_000, n_vehicles=10, traffic=Traffic([0.8], 0, 0.3))
    rides_s = []
    for name in ("greedy", "pickup"):
        metrics_of(env := DispatchEnv(world), mmdp_policies.make(name, env))
        rides_s.append((env.requests()["dropoff_s"] - env.requests()["pickup_s"])[:600])
    np.testing.assert_allclose(*rides_s, rtol=1e-6)
    plain = greedy_day(world, traffic=None)[1].requests()
    paces = rides_s[0] / (plain["dropoff_s"] - plain["pickup_s"])[:600]
    assert (paces.mean(), np.log(paces).std()) == pytest.approx((1.25, 0.3), rel=0.08)


def test_days_differ_by_their_spread():
    world = street([(0, 0, 10)], horizon_s=900, traffic=Traffic(day_spread=0.2))
    rides_s = [greedy_day(world, seed)[0]["ride_time_s"] for seed in range(200)]
    assert (np.mean(rides_s), np.log(rides_s).std()) == pytest.approx((100, 0.2), rel=0.12)


def test_an_all_day_outage_equals_a_smaller_fleet():
    smaller, _ = greedy_day("paper", n_vehicles=6, seed=3)
    broken, _ = greedy_day("paper", n_vehicles=8, seed=3, outages=[Outage(0, 10_000, vehicles=2)])
    assert broken["wait_time_s"] == smaller["wait_time_s"]
    assert 8 * broken["travel_distance_km"] == pytest.approx(6 * smaller["travel_distance_km"])
    assert 8 * broken["unable_to_serve_s"] == pytest.approx(2 * 10_000)


def test_a_vehicle_finishes_its_ride_and_then_takes_no_order_until_it_is_back():
    metrics, env = greedy_day(street([(0, 0, 10), (60, 8, 0)], horizon_s=900, outages=[Outage(50, 300, vehicles=1)]))
    assert env.requests()["pickup_s"].tolist() == [0, 320]
    assert env.requests()["dropoff_s"][0] == 100
    assert metrics["unable_to_serve_s"] == 200


def test_a_closed_station_sends_its_vehicles_on_and_takes_none():
    world = street(
        [(0, 0, 0)],
        (0, 4, 10),
        horizon_s=500,
        station_names=("A", "B", "C"),
        outages=[Outage(100, 300, stations=["A"])],
    )
    env = DispatchEnv(world)
    steps = list(play(env, lambda _: np.array([0])))
    during, after = (next(step for step in steps if step[0]["time_s"] == time_s) for time_s in (100, 300))
    assert (during[0]["station_open"].tolist(), during[0]["vehicle_target"].tolist()) == ([0, 1, 1], [1])
    assert (after[0]["vehicle_node"].tolist(), after[2]["station_full"]) == ([4], 1)


@pytest.mark.parametrize(
    "surprise",
    [{"surges": [Surge(3000, 4000, 40)]}, {"outages": [Outage(3000, 5000, vehicles=2, stations=4)]}],
    ids=str,
)
@pytest.mark.parametrize("name", ["cover", "dynamic", "pavone"])
def test_a_surprise_changes_no_decision_before_it_could_be_felt(name, surprise):
    def actions(**changes):
        env = DispatchEnv("paper", horizon_s=5000, traffic=Traffic([1], 0.1, 0.2), **changes)
        policy = mmdp_policies.make(name, env)
        steps = [observation for observation, _, _ in play(env, lambda seen: policy.predict(seen)[0])]
        return [(step["time_s"][0], *step["vehicle_target"]) for step in steps]

    calm = actions()
    surprised = actions(**surprise)
    before = sum(step[0] < 3000 for step in calm)
    assert calm[:before] == surprised[:before]
    assert calm != surprised


def test_policies_are_told_of_no_surprise():
    world = load_scenario("paper", **HARD)
    told = mmdp_policies.make("greedy", DispatchEnv(world)).scenario
    assert (told.speed_scale, told.demand_scale, told.surges, told.outages) == (1, 1, (), ())
    assert told.traffic == world.traffic


def requested(world, seed=0, **changes):
    stay(env := DispatchEnv(world, **changes), seed)
    return list(zip(*(env.requests()[name].tolist() for name in ("time_s", "origin", "destination")), strict=True))


@pytest.mark.parametrize("replayed", [False, True])
def test_demand_scale_keeps_the_usual_customers_and_adds_like_ones(replayed):
    trips = [(3600 + k, k % 3, 9) for k in range(0, 3600, 3)]
    world = street(trips, horizon_s=12_000) if replayed else load_scenario("paper", request_interval_s=8)
    fewer, usual, more = (requested(world, demand_scale=scale) for scale in (0.5, 1, 1.3))
    assert set(fewer) < set(usual) < set(more)
    assert (len(fewer) / len(usual), len(more) / len(usual)) == pytest.approx((0.5, 1.3), abs=0.05)
    assert [trip[0] for trip in more] == sorted(trip[0] for trip in more)
    assert not replayed or all(3600 <= time_s < 7200 and origin < 3 and end == 9 for time_s, origin, end in more)


def test_a_surge_has_its_number_time_and_place():
    positions = load_scenario("paper").network.positions
    centres = set()
    for seed, node in [(0, 70), *((seed, None) for seed in range(4))]:
        added = set(requested("paper", seed, surges=[Surge(500, 900, 30, node, 70)])) - set(requested("paper", seed))
        times_s, origins, _ = map(list, zip(*added, strict=True))
        assert (len(added), min(times_s) >= 500, max(times_s) < 900) == (30, True, True)
        assert np.hypot(*(positions[origins] - positions[node or origins[0]]).T).max() <= (70 if node else 140)
        centres.add(tuple(positions[origins].mean(axis=0) // 130))
    assert len(centres) > 2


def test_one_plug_is_a_queue_worked_by_hand():
    """Three vehicles arrive after 10, 20 and 30 s, lacking 1, 2 and 3 Wh. The plug gives 1 Wh in 100 s."""
    battery = Battery(capacity_kwh=0.1, kwh_per_km=0.025, charge_kw=0.036)
    env = DispatchEnv(street([(250, 5, 5)], n_vehicles=3, horizon_s=1000, battery=battery, station_plugs=1))
    env.reset(seed=0, options={"vehicle_nodes": [3, 1, 2]})
    observation = env.step([0, 0, 0])[0]
    assert observation["station_free_plugs"].tolist() == [-1]
    assert env.charging()["energy_kwh"] == pytest.approx([0.0024])
    metrics = env.step([0, 0, 0])[4]["metrics"]
    assert 3 * metrics["plug_wait_s"] == pytest.approx((110 - 20) + (310 - 30))
    assert (metrics["charged_kwh"], metrics["peak_station_kw"]) == pytest.approx((0.006, 0.036))


def test_plugs_for_all_equal_no_limit():
    free, _ = greedy_day("constrained", station_capacity=None)
    counted, _ = greedy_day("constrained", station_capacity=None, station_plugs=8)
    assert {name: counted[name] for name in free} == pytest.approx(free)
    assert counted["plug_wait_s"] == 0


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([None, 2]), st.sampled_from([0, 45]))
def test_under_any_actions_energy_is_conserved_and_the_rules_hold(seed, capacity, interval_s):
    env = DispatchEnv("paper", horizon_s=5000, station_capacity=capacity, decision_interval_s=interval_s, **HARD)
    env.action_space.seed(seed)
    for observation, _, info in play(env, lambda _: env.action_space.sample(), seed):
        assert observation in env.observation_space
        assert (observation["vehicle_target"][observation["vehicle_in_service"] == 0] < 13).all()
        metrics = info.get("metrics")
    battery = env.scenario.battery
    simulation = env._simulation
    entered_kwh = battery.kwh_per_km * simulation.state.episode["entered_m"][0] / 1000
    left_kwh = battery.kwh_per_km * simulation.state.vehicles["charge_m"].sum() / 1000
    assert 6 * battery.capacity_kwh - entered_kwh + env.charging()["energy_kwh"].sum() == pytest.approx(left_kwh)
    assert metrics["lowest_charge"] >= 0
    assert metrics["peak_station_kw"] == battery.charge_kw


def test_known_destinations_show_and_free_the_battery():
    """After the first ride the vehicle has 160 s of range. The next ride needs 10 s, and the longest job 200 s."""
    battery = Battery(capacity_kwh=0.026, kwh_per_km=0.025, charge_kw=1e-6)
    world = street([(0, 0, 5), (500, 0, 1)], horizon_s=900, battery=battery)
    hidden, _ = greedy_day(world)
    known, env = greedy_day(world, destinations_known=True)
    assert (hidden["picked_up"], known["picked_up"]) == (1, 2)
    assert env.reset(seed=0)[0]["customer_destination"].tolist() == [5, -1]


def test_a_horizon_spans_consecutive_days_and_the_charge_carries_over():
    dates = ("2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04", "2024-01-09")
    replay = Replay(dates, range(5), [10, 20, 30, 40, 50], [0] * 5, [10] * 5)
    world = street([(0, 0, 1)], battery=Battery(charge_kw=1e-9)).replace(replay=replay, horizon_s=2 * 86_400)
    metrics, env = greedy_day(world, seed=1)
    assert env.requests()["time_s"].tolist() == [30, 86_440]
    assert metrics["lowest_charge"] == pytest.approx(1 - 4 * 0.4 * 0.025 / 0.5, abs=1e-5)
    assert mmdp_lab.compare(["greedy"], world).seeds == [0, 1]


def test_money_in_a_case_worked_by_hand():
    """One ride of 200 m, after 80 m to the customer and before 280 m back, in half a day."""
    prices = Prices(vehicle_day=12, station_day=2, plug_day=1, km=0.5, kwh=4, fare=1, fare_km=5)
    metrics, _ = greedy_day(street([(0, 2, 7)], horizon_s=43_200, prices=prices, battery=Battery(), station_plugs=2))
    cost = (12 + 2 + 2) / 2 + 0.56 * (0.5 + 4 * 0.025)
    found = [metrics[name] for name in ("cost", "cost_per_ride", "revenue", "profit", "utilisation")]
    assert found == pytest.approx([cost, cost, 2, 2 - cost, 50 / 43_200])


def test_battery_capacity_is_paid_for_by_the_day():
    world = street([(0, 2, 7)], n_vehicles=3, horizon_s=43_200, prices=Prices(battery_kwh_day=0.4))
    assert greedy_day(world, battery=Battery(capacity_kwh=2))[0]["cost"] == pytest.approx(3 * 2 * 0.4 / 2)
    assert greedy_day(world)[0]["cost"] == 0
    assert world != world.replace(prices=Prices())
    world.save("priced")
    assert load_scenario("priced").prices.battery_kwh_day == 0.4


def test_copies_equal_single_environments_and_a_saved_scenario_equals_itself():
    world = load_scenario("paper", horizon_s=3000, **HARD)
    world.save("hard")
    assert load_scenario("hard") == world
    envs = DispatchVectorEnv(3, "hard")
    single = DispatchEnv(world)
    envs.action_space.seed(0)
    envs.reset(seed=4)
    single.reset(seed=6)
    for _ in range(60):
        actions = envs.action_space.sample()
        single = copy.deepcopy(single)
        assert same({key: rows[2] for key, rows in envs.step(actions)[0].items()}, single.step(actions[2])[0])


def test_logs_hold_what_was_driven():
    found = mmdp_lab.compare(["cover"], episodes=2, log="logs", **HARD)["cover"]
    legs, requests, charging = (pd.read_csv(f"logs/{name}.csv") for name in ("legs", "requests", "charging"))
    assert legs.groupby("seed")["distance_km"].sum().to_numpy() == pytest.approx(6 * found["travel_distance_km"])
    assert charging.groupby("seed")["energy_kwh"].sum().to_numpy() == pytest.approx(found["charged_kwh"])
    rides = legs[legs["kind"] == "occupied"].merge(requests, on=["seed", "request"]).dropna(subset="end_s")
    assert len(rides) > 200
    np.testing.assert_allclose(rides["end_s"], rides["dropoff_s"], atol=1e-3)
    assert (
        found["wait_time_s"].tolist()
        == mmdp_lab.compare(["cover"], episodes=2, **HARD)["cover"]["wait_time_s"].tolist()
    )


@pytest.mark.parametrize("name", sorted(set(mmdp_policies.names()) - {"sb3", "random"}))
def test_every_policy_plays_a_hard_day_or_says_why_not(name):
    env = DispatchEnv("paper", horizon_s=4000, **HARD | {"station_plugs": [1, 0] * 6 + [1]})
    if name in ("vrp", "lookahead"):
        with pytest.raises(InputError, match=f"{name} cannot run with"):
            mmdp_policies.make(name, env)
        return
    policy = mmdp_policies.make(name, env, **{"transfer": True} if name in ("ppo", "ppo-b1") else {})
    infos = [info for _, _, info in play(env, lambda observation: policy.predict(observation)[0])]
    assert infos[-1]["metrics"]["picked_up"] > 30
    assert name == "ppo" or sum(info["conflicts"] + info["out_of_range"] + info["station_full"] for info in infos) == 0


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Traffic([1, 2]), "1, 24 or 48"),
        (lambda: Traffic([0]), "at least 0.05"),
        (lambda: Surge(10, 5, 3), "end_s"),
        (lambda: Outage(0, 5), "vehicles or stations"),
        (lambda: Prices(km=-1), "price km"),
        (lambda: load_scenario(speed_scale=0), "speed_scale"),
        (lambda: load_scenario(station_plugs=2), "needs a battery"),
        (lambda: load_scenario(surges=[Surge(0, 5, 3, node=999)]), "node"),
        (lambda: load_scenario(outages=[Outage(0, 5, vehicles=7)]), "vehicles"),
        (lambda: load_scenario(outages=[Outage(0, 5, stations=["Central"])]), "no station 'Central'"),
        (lambda: load_scenario(outages=[Outage(0, 5, stations=13)]), "stay open"),
    ],
)
def test_bad_values_are_named(make, words):
    with pytest.raises(InputError, match=words):
        make()
