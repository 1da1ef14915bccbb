"""Requests and legs on record, chosen start nodes, and agreement with FleetPy."""

import gymnasium as gym
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import mmdp_lab
from helpers import REAL_DATA, needs_real_data, play, street
from mmdp_gym import Demand, DispatchEnv, DispatchVectorEnv, InputError, Replay, RoadNetwork, Scenario, load_scenario


def test_requests_by_hand():
    env = DispatchEnv(street([(5, 3, 7), (100, 9, 0), (195, 5, 6)], boarding_s=4))
    list(play(env, lambda observation: [1 if observation["waiting"][0] else 0]))
    expected = {
        "time_s": [5, 100, 195],
        "origin": [3, 9, 5],
        "destination": [7, 0, 6],
        "vehicle": [0, 0, -1],
        "pickup_s": [35, 159, np.nan],  # it turns at node 4, at 109 s
        "dropoff_s": [79, np.nan, np.nan],
    }
    np.testing.assert_equal(env.requests(), {key: np.array(values) for key, values in expected.items()})


def test_vehicles_start_where_they_are_put_and_meet_the_same_customers():
    env = gym.make("MMDP-v0", scenario="constrained")
    nodes = [3, 8, 8, 8, 144, 0, 1, 2]
    usual = (env.reset(seed=0), env.step([0] * 8))[1][0]
    observation, _ = env.reset(seed=0, options={"vehicle_nodes": nodes})
    assert observation["vehicle_node"].tolist() == observation["vehicle_free_node"].tolist() == nodes
    assert len(set(observation["vehicle_target"])) == 8 == 13 - observation["station_room"].sum()
    assert env.step([0] * 8)[0]["customer_node"][0] == usual["customer_node"][0]
    batch, _ = DispatchVectorEnv(2, "constrained").reset(seed=0, options={"vehicle_nodes": [nodes, nodes[::-1]]})
    assert batch["vehicle_node"].tolist() == [nodes, nodes[::-1]]
    for bad in ([1], [999] * 8, [0.5] * 8):
        with pytest.raises(InputError, match="vehicle_nodes"):
            env.reset(options={"vehicle_nodes": bad})


@pytest.mark.parametrize("interval_s", [0, 170])
@pytest.mark.parametrize("scenario", ["paper-high", "constrained"])
def test_the_metrics_follow_from_the_logs(scenario, interval_s):
    world = load_scenario(scenario, horizon_s=4000, decision_interval_s=interval_s)
    found = mmdp_lab.compare(["random", "pickup"], world, episodes=3, log="log")
    all_requests, all_legs = (
        pd.read_csv(f"log/{name}.csv").groupby(["policy", "seed"]) for name in ("requests", "legs")
    )
    for (policy, seed), requests in all_requests:
        legs = all_legs.get_group((policy, seed))
        cancel_s = requests.get("cancel_s", requests["time_s"] * np.nan)
        waits_s = requests["pickup_s"].fillna(cancel_s).fillna(4000) - requests["time_s"]
        figures = {
            "requests": len(requests),
            "picked_up": requests["pickup_s"].count(),
            "cancelled": cancel_s.count(),
            "wait_time_s": waits_s.mean(),
            "wait_time_p95_s": waits_s.quantile(0.95),
            "travel_distance_km": legs["distance_km"].sum() / world.n_vehicles,
            "empty_distance_km": legs.query("kind != 'occupied'")["distance_km"].sum() / world.n_vehicles,
        }
        assert figures == pytest.approx({name: found[policy][name][seed] for name in figures})
        rides = legs.query("kind == 'occupied'").merge(requests, on="request")
        np.testing.assert_array_equal(rides[["end_s", "from_node"]], rides[["dropoff_s", "origin"]])
        after = legs.groupby("vehicle").shift(-1).dropna(subset="start_s")
        assert (legs.loc[after.index, "to_node"] == after["from_node"]).all()
    with pytest.raises(InputError, match="already exists"):
        mmdp_lab.compare(["greedy"], log="log")


@needs_real_data
@pytest.mark.parametrize(
    ("count", "wait_s", "empty_km"), [(100, 172.30, 105.457), (200, 38.95, 65.626), (400, 549.39, 306.457)]
)
def test_fleetpys_decisions_give_fleetpys_figures(count, wait_s, empty_km):
    nodes, edges = (pd.read_csv(REAL_DATA / f"networks/fleetpy/{name}.csv") for name in ("nodes", "edges"))
    asked, served, starts = (
        pd.read_csv(REAL_DATA / f"fleetpy-runs/{name}_{count}.csv") for name in ("requests", "served", "starts")
    )
    graph = nx.from_pandas_edgelist(edges, "from_node", "to_node", create_using=nx.DiGraph)
    kept = np.array(sorted(max(nx.strongly_connected_components(graph), key=len)))
    edges = edges[edges["from_node"].isin(kept) & edges["to_node"].isin(kept)]
    number = kept.searchsorted
    ends = number(edges["from_node"]), number(edges["to_node"])
    network = RoadNetwork(nodes.loc[kept, ["pos_x", "pos_y"]], *ends, edges["distance"], edges["travel_time"])
    trips = asked.merge(served, on="request_id").sort_values(["rq_time", "start", "end"])  # the order of arrival here
    replay = Replay(("2024-01-01",), [0] * count, trips["rq_time"], number(trips["start"]), number(trips["end"]))
    stops = np.unique(number([*trips["end"], *starts["node"]]))
    anywhere = np.ones(len(kept))
    world = Scenario(network, stops, Demand(0.01, anywhere, anywhere), len(starts), 9000, replay=replay, window=count)
    env = gym.make("MMDP-v0", scenario=world)
    observation, info = env.reset(seed=0, options={"vehicle_nodes": number(starts["node"])})
    turns = [np.flatnonzero(trips["vehicle"] == i) for i in starts["vehicle"]]
    turns = [own[trips["pickup_s"].iloc[own].argsort()] for own in turns]
    while "metrics" not in info:
        waiting = np.flatnonzero(np.isnan(env.unwrapped.requests()["pickup_s"])).tolist()
        action = stops.searchsorted(observation["vehicle_free_node"])  # it stays where it is free
        for i, own in enumerate(turns):
            if slots := [waiting.index(request) for request in own if request in waiting]:
                action[i] = len(stops) + slots[0]
        observation, _, _, _, info = env.step(action)
    assert info["metrics"]["wait_time_s"] == pytest.approx(wait_s, rel=0.005)
    assert info["metrics"]["empty_distance_km"] * len(starts) == pytest.approx(empty_km, rel=0.001)
    print(count, info["metrics"]["wait_time_s"], info["metrics"]["empty_distance_km"] * len(starts))
