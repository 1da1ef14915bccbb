"""The built-in policies in closed loop."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra
from scipy.special import softmax

import mmdp_lab
import mmdp_policies
from helpers import metrics_of, play, street
from mmdp_gym import Demand, DispatchEnv, DispatchVectorEnv, InputError, load_scenario, target_times
from mmdp_lab.running.policy_spec import PolicySpec
from mmdp_policies.qubo import expected_station_times, solve

UNTRAINED = [
    "random",
    "greedy",
    "static",
    "dynamic",
    "hybrid:switch_cost_s=20",
    "pickup",
    "pickup:b1=0",
    "pickup:solver=sqa,start=previous,keep_start=true",
    "dynamic:solver=neal,reads=1,sweeps=20,start=paper",
    "dynamic:adapt=true",
    "lookahead:rollouts=40",
    "cover",
    "cover:solver=sqa,max_variables=40,passes=1",
    "cover:solver=neal,reads=1,sweeps=20,start=previous",
    "pickup:solver=neal,relax=true,reads=4,sweeps=30",
    "ppo-any",
    "pavone",
    "plus-one",
    "mpc",
]


@pytest.mark.parametrize("text", [*UNTRAINED, "vrp", "vrp:solver=sqa,start=previous", "ppo", "ppo-b1"])
def test_a_batch_gives_what_single_observations_give(text):
    env = DispatchVectorEnv(3, "paper-high")
    together, *apart = (PolicySpec.parse(text).build(env.scenario) for _ in range(4))
    observations, _ = env.reset(seed=0)
    for _ in range(25):
        actions, state = together.predict(observations)
        assert state is None
        for b, policy in enumerate(apart):
            np.testing.assert_array_equal(
                policy.predict({key: rows[b] for key, rows in observations.items()})[0], actions[b]
            )
        observations = env.step(actions)[0]


@pytest.mark.parametrize("text", UNTRAINED[1:])
def test_policies_keep_to_batteries_and_capacity(text):
    world = load_scenario("constrained", request_interval_s=20, horizon_s=2500)
    policy = PolicySpec.parse(text).build(world)
    infos = [info for _, _, info in play(DispatchEnv(world), lambda observation: policy.predict(observation)[0])]
    assert sum(info[key] for info in infos for key in ("conflicts", "empty_slots", "out_of_range", "station_full")) == 0
    assert infos[-1]["metrics"]["picked_up"] > 30


def test_greedy_serves_the_oldest_first():
    env = DispatchEnv(street([(0, 6, 7), (0, 9, 8)], (0, 10), 2, station_capacity=1))
    observation, _ = env.reset(seed=0)
    action = mmdp_policies.make("greedy", env).predict(observation)[0]
    assert dict(zip(observation["vehicle_node"].tolist(), action.tolist(), strict=True)) == {10: 2, 0: 3}


def test_tau_follows_the_papers_equations():
    env = DispatchEnv("paper-high")
    world = env.scenario
    history = mmdp_policies.warm_up("paper-high")
    greedy = mmdp_policies.make("greedy", env)
    observation = list(play(env, lambda observation: greedy.predict(observation)[0]))[30][0]
    times_s = dijkstra(world.network.graph())
    p_c = world.demand.p_origin[0]
    p_d = world.demand.p_destination[0]
    p_station = softmax(-times_s[world.stations] / history.theta_c, axis=0) @ p_c
    occupied_s = p_c @ times_s @ p_d / 2 + p_d @ times_s[:, world.stations]
    static_s = history.occupancy * occupied_s + (1 - history.occupancy) * history.theta_s_vacant
    dynamic_s = expected_station_times(
        target_times(world, observation)[:, :13], min(6, int(observation["waiting"][0])), history.theta_s
    )
    for name, lead_s in [("static", static_s), ("dynamic", dynamic_s), ("hybrid", (static_s + dynamic_s) / 2)]:
        np.testing.assert_allclose(mmdp_policies.make(name, env).problem(observation).tau, lead_s * p_station / 40)


@pytest.mark.parametrize("text", ["dynamic", "pickup", "hybrid:switch_cost_s=30"])
def test_the_action_is_the_optimum_of_the_problem_shown(text):
    env = DispatchEnv("paper-high", horizon_s=2000)
    policy = PolicySpec.parse(text).build(env.scenario)
    for observation, _, _ in play(env, lambda observation: policy.predict(observation)[0]):
        problem = policy.problem(observation)
        assert problem.energy(policy.predict(observation)[0]) == pytest.approx(solve(problem).energy)


def test_tau_follows_the_hour():
    origins = np.ones((24, 145)) * 1e-9
    origins[0, 0] = origins[1:, 144] = 1
    env = DispatchEnv(demand=Demand(np.r_[0.01, np.full(23, 0.02)], origins, np.ones(145)))
    policy = mmdp_policies.make("static", env)
    observation, _ = env.reset(seed=0)
    early, late = (policy.problem(observation | {"time_s": np.float32([time_s])}).tau for time_s in (10, 4000))
    assert (early.argmax(), late.argmax()) == (0, 12)
    assert late.sum() == pytest.approx(2 * early.sum(), rel=0.05)


def test_no_policy_holds_the_replay_and_history_ignores_it():
    one = street([(5, 3, 7)])
    other = street([(9, 1, 2), (50, 9, 0)])
    assert mmdp_policies.warm_up(one) == mmdp_policies.warm_up(other)
    assert all(
        mmdp_policies.make(name, DispatchEnv(one)).scenario.replay is None
        for name in mmdp_policies.names()
        if name not in ("ppo", "ppo-b1", "sb3")
    )


def test_adapting_forgets_a_wrong_history():
    env = DispatchEnv(horizon_s=60_000)
    usual = mmdp_policies.warm_up("paper")
    policy = mmdp_policies.make(
        "dynamic", env, adapt=True, history=dataclasses.replace(usual, theta_s=400, occupancy=0.9)
    )
    metrics = metrics_of(env, policy)
    assert policy.estimates.theta_s[0] == pytest.approx(metrics["station_dispatch_time_s"], rel=0.05)
    assert policy.estimates.occupancy[0] == pytest.approx(usual.occupancy, abs=0.05)


@pytest.mark.parametrize(
    ("scenario", "published"), [("paper-low", (81.4, 67.2, 55.6)), ("paper-high", (108.9, 98.8, 81.5))]
)
def test_the_papers_order_and_waits(scenario, published):
    found = mmdp_lab.compare(["greedy", "static", "dynamic", "pickup"], scenario, episodes=100, traces=False)
    waits_s = [result["wait_time_s"].mean() for result in found.results]
    assert waits_s == sorted(waits_s, reverse=True)
    assert waits_s[:3] == pytest.approx(published, rel=0.15)


def test_a_switching_cost_saves_distance():
    free, costly = mmdp_lab.compare(["dynamic", "dynamic:switch_cost_s=100"], episodes=10).results
    assert costly["travel_distance_km"].mean() < free["travel_distance_km"].mean()


@pytest.mark.parametrize(
    ("name", "scenario", "options", "cause"),
    [
        ("dinamic", "paper", {}, "Did you mean 'dynamic'"),
        ("dynamic", "paper", {"b_1": 1}, "Did you mean 'b1'"),
        ("greedy", "paper", {"b1": 1}, "Unknown option"),
        ("static", "paper", {"b1": -1}, "b1 must be"),
        ("vrp", "constrained", {}, "batteries"),
        ("lookahead", "city", {}, "100 vehicles"),
    ],
)
def test_a_bad_policy_names_its_cause(name, scenario, options, cause):
    with pytest.raises(InputError, match=cause):
        mmdp_policies.make(name, scenario, **options)


@pytest.mark.parametrize(
    "change",
    [{"vehicle_free_in_s": np.full(6, np.nan)}, {"vehicle_free_node": np.full(6, 999)}, {"customer_node": [0]}],
)
def test_a_damaged_observation_is_refused(change):
    with pytest.raises(InputError, match="observation"):
        mmdp_policies.make("greedy", "paper").predict(DispatchEnv().reset(seed=0)[0] | change)


@pytest.mark.parametrize("name", ["greedy", "pickup"])
def test_a_policy_that_has_decided_still_checks_copies_and_takes_lists(name):
    policy = mmdp_policies.make(name, "paper")
    observation, _ = DispatchEnv().reset(seed=0)
    first, second = (policy.predict(observation)[0] for _ in range(2))
    as_lists = {key: values.tolist() for key, values in observation.items()}
    assert first.tolist() == second.tolist() == pickle.loads(pickle.dumps(policy)).predict(as_lists)[0].tolist()
    assert policy.predict(observation | {"time_s": np.zeros(1)})[0].tolist() == first.tolist()
    for change in ({"vehicle_free_node": np.full(6, 999, np.int32)}, {"customer_node": np.zeros(1, np.int32)}):
        with pytest.raises(InputError, match="observation"):
            policy.predict(observation | change)
