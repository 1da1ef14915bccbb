"""Round trips occupy a vehicle for their recorded time, which no policy can foresee."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mmdp_lab
import mmdp_policies
from helpers import HARD, metrics_of, play, street
from mmdp_gym import Battery, Demand, DispatchEnv, InputError, Prices, Replay, Surge, load_scenario
from mmdp_gym.engine import Rollouts, as_batch
from mmdp_gym.world.assumptions import cautions


def timed(trips, history_s=(100, 300, 800), **options):
    """The street of `helpers.street`, with trips of (time, origin, destination, duration) in order of time."""
    world = street([trip[:3] for trip in trips], **{"horizon_s": 3000} | options)
    return world.replace(replay=replace(world.replay, durations_s=[trip[3] for trip in trips]), round_trips_s=history_s)


def oldest(observation):
    return np.minimum(observation["waiting"], 1).astype(np.int64)


def rides(world, seed=0):
    env = DispatchEnv(world)
    metrics_of(env, mmdp_policies.make("greedy", env), seed)
    return pd.DataFrame(env.requests()).dropna().eval("ride_s = dropoff_s - pickup_s")


def test_a_round_trip_in_a_case_worked_by_hand():
    """The vehicle reaches node 2 at 20 s, boards for 5 s, is away for 500 s, and reaches node 4 another 20 s later."""
    world = timed([(0, 2, 2, 500), (100, 4, 0, 0)], boarding_s=5, prices=Prices(), battery=Battery(charge_kw=1e-9))
    env = DispatchEnv(world)
    metrics = list(play(env, oldest))[-1][2]["metrics"]
    assert (env.requests()["pickup_s"].tolist(), env.requests()["dropoff_s"].tolist()) == ([20, 545], [525, 590])
    assert metrics["utilisation"] == pytest.approx((505 + 45) / 3000)
    assert metrics["travel_distance_km"] == pytest.approx(0.32)
    assert metrics["lowest_charge"] == pytest.approx(1 - 0.32 / 20)


@pytest.mark.parametrize("plugs", [None, 1])
def test_a_vehicle_does_not_charge_during_a_round_trip_from_its_station(plugs):
    trips = [(0, 10, 0, 0), (200, 0, 0, 2000), (1500, 5, 6, 0)]
    env = DispatchEnv(timed(trips, battery=Battery(), station_plugs=plugs))
    ranges_s = {int(seen["time_s"][0]): seen["vehicle_range_s"][0] for seen, _, _ in play(env, oldest)}
    assert ranges_s[200] == ranges_s[1500] == pytest.approx((20_000 - 800) / 4, abs=0.3)


def test_policies_see_the_mean_rest_of_the_historys_longer_round_trips():
    for duration_s in (1000, 2000):
        env = DispatchEnv(timed([(0, 0, 0, duration_s), (200, 3, 4, 0), (900, 3, 4, 0)]))
        seen = [step[0] for step in play(env, oldest)]
        assert [one["vehicle_free_in_s"][0] for one in seen[:3]] == [400, 550 - 200, 400]
        assert all(one in env.observation_space for one in seen)


@pytest.mark.parametrize("scale", [0.5, 2.5])
def test_thinned_and_copied_trips_keep_their_own_durations(scale):
    trips = [(200 * k, k % 10, k % 10, 10 + k % 10) if k % 3 else (200 * k, 1, 4, 0) for k in range(40)]
    played = rides(timed(trips, n_vehicles=4, horizon_s=9000, demand_scale=scale, surges=[Surge(0, 1, 0)]))
    assert len(played) == pytest.approx(40 * scale, rel=0.35)
    assert (played.ride_s == np.where(played.origin == played.destination, 10 + played.origin, 30)).all()


def test_drawn_episodes_draw_the_historys_durations():
    at_one_node = Demand(0.01, np.eye(11)[3], np.eye(11)[3])
    world = timed([(0, 0, 0, 1)], n_vehicles=20, horizon_s=60_000).replace(replay=None, demand=at_one_node)
    shares = rides(world).ride_s.value_counts(normalize=True)
    assert shares.to_dict() == pytest.approx({100: 1 / 3, 300: 1 / 3, 800: 1 / 3}, abs=0.06)
    assert (rides(world.replace(round_trips_s=None)).ride_s == 0).all()


def test_a_fork_draws_the_round_trips_under_way_and_those_that_wait():
    world = timed([(0, 0, 0, 777), (200, 0, 0, 555)], destinations_known=True, prices=Prices())
    env = DispatchEnv(world.replace(demand=replace(world.demand, request_rates=1e-12)))
    seen = env.step(oldest(env.reset(seed=0)[0]))[0]
    seen = env.step(oldest(seen))[0]
    found = set()
    for seed in range(40):
        fork = env.fork(seed)
        step = fork.step(oldest(seen))
        while not step[3]:
            step = fork.step(oldest(step[0]))
        first_s, second_s = fork.requests()["dropoff_s"] - fork.requests()["pickup_s"]
        assert fork.requests()["pickup_s"][1] == first_s
        assert step[4]["metrics"]["utilisation"] == pytest.approx((first_s + second_s) / 3000)
        found.add((first_s, second_s))
    assert found == {(first_s, second_s) for first_s in (300, 800) for second_s in (100, 300, 800)}


def test_a_rollout_counts_the_wait_behind_a_round_trip():
    world = timed([(0, 0, 0, 7), (0, 0, 0, 7)], history_s=[250], destinations_known=True)
    world = world.replace(demand=replace(world.demand, request_rates=1e-12))
    seen = as_batch(world, DispatchEnv(world).reset(seed=0)[0])[0]
    rollouts = Rollouts(world.without_future(), lambda seen: np.minimum(seen.waiting, 1), 1000, 1)
    assert rollouts.waits_s(seen, np.array([[1]]), 0).tolist() == [[250]]


def test_the_log_of_a_hard_day_has_a_leg_for_each_round_trip():
    world = load_scenario("paper", **HARD, round_trips_s=[60, 200], boarding_s=5)
    trips = [(0, node, node if k else 3) for node in range(world.network.n_nodes) for k in (0, 1)]
    found = mmdp_lab.compare(
        ["cover"], world.replace(demand=replace(world.demand, trips=trips)), episodes=1, log="logs"
    )
    legs, requests = (pd.read_csv(f"logs/{name}.csv") for name in ("legs", "requests"))
    round_trips = requests.query("origin == destination").dropna(subset="dropoff_s")
    logged = round_trips.merge(legs.query("kind == 'occupied'"), on="request")
    assert len(logged) == len(round_trips) > 50
    assert (set((logged.end_s - logged.start_s).round(2)), set(logged.distance_km)) == ({60, 200}, {0})
    np.testing.assert_allclose(logged.end_s, logged.dropoff_s, atol=1e-3)
    assert found["cover"]["lowest_charge"] >= 0


def test_durations_follow_their_trips_and_are_saved():
    replay = Replay(("2024-01-01",), [0, 0, 0], [30, 10, 20], [1, 2, 3], [1, 2, 4], [60, 70, 0])
    assert replay.durations_s.tolist() == [70, 0, 60]
    world = timed([(0, 0, 0, 1)]).replace(replay=replay, past=replay)
    world.save("timed")
    assert load_scenario("timed") == world != world.replace(past=replace(replay, durations_s=None))
    assert "expect replayed ones to end at once" in " ".join(cautions(world.replace(round_trips_s=None)))


@pytest.mark.parametrize("durations_s", [[5], [5, 5], [-1, 0], [np.nan, 0], [1e9, 0]])
def test_senseless_durations_are_refused(durations_s):
    with pytest.raises(InputError, match="durations_s"):
        Replay(("2024-01-01",), [0, 0], [1, 2], [1, 2], [1, 3], durations_s)
