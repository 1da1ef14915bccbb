"""Each request counts once."""

import json

import numpy as np
import pytest

import mmdp_lab
from helpers import street
from mmdp_gym import DispatchEnv, Replay
from mmdp_lab.results.statistics import interval, percentile

# One vehicle at node 0, 10 s a node. The days' waits are none, [100], and [10, 10, 10].
TRIPS = [(0, 5000, 1, 0), (1, 0, 10, 0), (2, 0, 1, 0), (2, 100, 1, 0), (2, 200, 1, 0)]
WORLD = street([(0, 1, 2)], horizon_s=1000).replace(
    replay=Replay(("2024-01-01", "2024-01-02", "2024-01-03"), *np.array(TRIPS).T)
)


@pytest.mark.parametrize("store", [None, "kept"])
def test_the_summary_is_of_requests_and_an_empty_episode_has_no_wait(store):
    for _ in range(2):
        found = mmdp_lab.compare(["greedy", "greedy"], WORLD, store=store)
    result = json.loads(json.dumps(found.to_dict(), allow_nan=False))["results"][1]
    assert (result["requests"], result["episodes"]["wait_time_s"]) == (4, [None, 100, 10])
    assert result["metrics"]["wait_time_s"]["mean"] == 32.5
    assert result["metrics"]["wait_time_p95_s"]["mean"] == pytest.approx(np.percentile([100, 10, 10, 10], 95))
    assert result["wait_vs_first_s"] == {"mean": 0, "low": 0, "high": 0}
    assert all(text in str(found) for text in ("requests", "32.5", "1 of 3 episode(s) had no request"))


def test_with_no_request_there_is_no_wait():
    found = mmdp_lab.compare(["greedy", "random"], WORLD, episodes=1)
    found.save_report("out.html"), found.save_csv("out.csv")
    assert found.to_dict()["results"][0]["metrics"]["wait_time_s"] == {"mean": None, "std": None}
    assert np.isnan(found["greedy"].mean())
    assert "nan" not in str(found)


def test_a_horizon_past_the_replayed_day_is_noted():
    assert "past the replayed day" in str(mmdp_lab.compare(["greedy"], WORLD, horizon_s=90_000))
    with pytest.warns(UserWarning, match="past the replayed day"):
        DispatchEnv(WORLD, horizon_s=90_000)


def test_the_interval_covers_the_mean_of_unequal_episodes():
    generator = np.random.default_rng(0)
    covered = 0
    for _ in range(1000):
        requests = generator.integers(0, 40, 20)
        found = interval(generator.normal(requests, 10), requests)
        covered += found["low"] < 79 / 3 < found["high"]  # E[n²] / E[n]
    assert 925 < covered < 975


def test_a_percentile_of_counts():
    values = [1.0, 2.5, 9.0]
    counts = [7, 11, 2]
    assert percentile(values, counts, 0.92) == pytest.approx(np.quantile(np.repeat(values, counts), 0.92))


def test_control_characters_do_not_reach_the_terminal(mmdp):
    label = "a\x1b[2J\x07\r\x9bb"
    printed = str(mmdp_lab.compare({label: "greedy"}, WORLD.replace(name=label))) + mmdp("trips", label)[2]
    assert not set(printed) & set("\x1b\x07\r\x9b")
    assert printed.count("a\\x1b[2J") > 3
