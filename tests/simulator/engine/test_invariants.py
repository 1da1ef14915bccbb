"""Conservation laws under random actions, with every option on and off."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import dijkstra

import mmdp_policies
from helpers import metrics_of, play
from mmdp_gym import Battery, DispatchEnv, load_scenario
from mmdp_gym.engine.kernel.state import PICKED_UP
from mmdp_gym.engine.metrics import waits_s

TIMES_S = dijkstra(load_scenario().network.graph())
OPTIONS = st.fixed_dictionaries(
    {"n_vehicles": st.integers(1, 9), "request_interval_s": st.sampled_from([15, 60])},
    optional={
        "station_capacity": st.integers(1, 2),
        "battery": st.sampled_from([Battery(0.085, 0.025, 0.05), Battery(0.1, 0.025, 1.0)]),
        "patience_s": st.sampled_from([40, 300]),
        "boarding_s": st.just(12),
        "decision_interval_s": st.just(45),
        "window": st.just(2),
    },
)


@given(OPTIONS, st.integers(0, 10**6), st.booleans())
def test_everything_is_accounted_for(options, seed, eager):
    env = DispatchEnv(horizon_s=3000, **options)
    world = env.scenario
    state = env._simulation.state
    generator = np.random.default_rng(seed)
    greedy = mmdp_policies.make("greedy", env)
    waited_s = 0.0
    free = None

    def choose(observation):
        wild = generator.integers(world.n_targets, size=world.n_vehicles)
        return np.where(generator.random(len(wild)) < 0.8 * eager, greedy.predict(observation)[0], wild)

    for observation, reward, info in play(env, choose, seed):
        assert observation in env.observation_space
        waited_s -= reward / 0.01
        vehicles = state.vehicles[0]
        assert (vehicles["charge_m"] >= 0).all()
        loads = np.bincount(vehicles["station"][vehicles["station"] >= 0], minlength=13)
        assert (loads <= options.get("station_capacity", 9)).all()
        if free is not None:  # nobody got to a node sooner than the roads allow
            assert (TIMES_S[free[0], vehicles["node"]] <= vehicles["arrive_s"] - free[1] + 1e-9).all()
        free = (vehicles["node"].copy(), vehicles["arrive_s"].copy())
        metrics = info.get("metrics")

    requests = state.requests[0, : metrics["requests"]]
    assert metrics["requests"] == metrics["picked_up"] + metrics["cancelled"] + metrics["still_waiting"]
    assert metrics["requests"] == state.episode["n_requests"][0]
    assert waited_s == pytest.approx(metrics["wait_time_s"] * metrics["requests"])
    assert waited_s == pytest.approx(
        np.where(requests["status"] == 0, 3000 - requests["time_s"], requests["wait_s"]).sum()
    )
    assert metrics["wait_time_p95_s"] == pytest.approx(np.percentile(waits_s(state, 0), 95))
    assert metrics["empty_distance_km"] <= metrics["travel_distance_km"] + 1e-9 <= 3000 * 4 / 1000 + 1e-6
    assert metrics.get("lowest_charge", 1) >= 0
    for i in range(world.n_vehicles):  # a ride ends, and the vehicle gets there, before its next begins
        rides = requests[(requests["status"] == PICKED_UP) & (requests["vehicle"] == i)]
        rides = rides[np.argsort(rides["time_s"] + rides["wait_s"], kind="stable")]
        needed_s = (
            TIMES_S[rides["origin"], rides["destination"]][:-1]
            + TIMES_S[rides["destination"][:-1], rides["origin"][1:]]
        )
        assert (np.diff(rides["time_s"] + rides["wait_s"]) >= needed_s + world.boarding_s - 1e-9).all()


def test_demand_is_the_same_whatever_the_policy_and_the_fleet():
    seen = []
    for name, n_vehicles in [("random", 6), ("greedy", 6), ("dynamic", 3)]:
        env = DispatchEnv(n_vehicles=n_vehicles)
        count = metrics_of(env, mmdp_policies.make(name, env), seed=3)["requests"]
        seen.append(env._simulation.state.requests[0, :count][["time_s", "origin", "destination"]].tolist())
    assert seen[0] == seen[1] == seen[2]
    assert len(seen[0]) > 100


def test_energy_follows_distance_and_a_small_battery_binds():
    env = DispatchEnv("constrained", battery=Battery(0.09, 0.025, 0.1))
    metrics = metrics_of(env, mmdp_policies.make("pickup", env))
    assert metrics["energy_kwh"] == pytest.approx(metrics["travel_distance_km"] * 8 * 0.025)
    assert metrics["energy_kwh"] <= 8 * (0.09 + 0.1 * 10_000 / 3600)
    free = DispatchEnv("constrained", battery=None)
    assert metrics["cancelled"] > metrics_of(free, mmdp_policies.make("pickup", free))["cancelled"]


def test_hourly_demand_follows_its_rates():
    env = DispatchEnv("paper", horizon_s=86_400, demand=hourly())
    env.reset(seed=5)  # a Saturday
    requests = env._simulation.state.requests[0, : env._simulation.state.episode["n_requests"][0]]
    assert set(requests["time_s"] // 3600) == {9}
    assert set(requests["origin"]) == {33}
    assert abs(len(requests) - 360) < 4 * 360**0.5


def hourly():
    rates = np.zeros(48)
    rates[[5, 24 + 9]] = 0.1
    return type(load_scenario().demand)(rates, np.eye(48, 145), np.ones(145))
