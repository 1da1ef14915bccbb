"""mmdp compare, from the command and from Python."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t, ttest_rel

import mmdp_lab
import mmdp_policies
from helpers import metrics_of, street
from mmdp_gym import DispatchEnv, InputError


def test_figures_equal_a_plain_loop_and_scipys_interval():
    found = mmdp_lab.compare(["greedy", "dynamic:b1=0.5"], episodes=5, seed=3, n_vehicles=5)
    env = DispatchEnv(n_vehicles=5)
    policies = mmdp_policies.make("greedy", env), mmdp_policies.make("dynamic", env, b1=0.5)
    greedy, dynamic = (pd.DataFrame(metrics_of(env, policy, seed) for seed in range(3, 8)) for policy in policies)
    result = found.to_dict()["results"][1]
    counts = dynamic["requests"].to_numpy()
    assert result["metrics"]["wait_time_s"]["mean"] == pytest.approx(np.average(dynamic["wait_time_s"], weights=counts))
    gaps = (dynamic - greedy)["wait_time_s"].to_numpy()
    without_each = [np.average(np.delete(gaps, k), weights=np.delete(counts, k)) for k in range(5)]
    assert [result["wait_vs_first_s"][end] for end in ("low", "high")] == pytest.approx(
        t.interval(0.95, 4, np.average(gaps, weights=counts), np.sqrt(4 * np.var(without_each)))
    )
    farther = found.results[1].minus(found["greedy"], "travel_distance_km")
    assert [farther["low"], farther["high"]] == pytest.approx(
        ttest_rel(dynamic["travel_distance_km"], greedy["travel_distance_km"]).confidence_interval()
    )
    traces = found["greedy"].run.traces
    assert sum(traces["waits"]) == found["greedy"]["requests"].sum()
    assert np.mean(traces["queue"]) / 5 == pytest.approx(found["greedy"]["waiting_customers"].mean(), rel=0.1)


def test_with_no_policy_the_dispatchers_are_compared(mmdp):
    status, printed, _ = mmdp("compare", "--episodes", 2, "--horizon", 1000)
    assert status == 0
    assert all(f"\n{name} " in printed for name in ("greedy", "vrp", "static", "dynamic", "pickup"))
    printed = mmdp("compare", "--scenario", "constrained", "--episodes", 1, "--details")[1]
    assert all(text in printed for text in ("vrp is left out", "gave up", "energy (kWh)"))


def test_the_share_repaired_is_shown():
    found = mmdp_lab.compare(
        ["dynamic:solver=neal,reads=1,sweeps=2,beta_hot=0.1,beta_cold=0.1"], episodes=1, horizon_s=300
    )
    assert found.to_dict()["results"][0]["solver"]["repaired"] == 1
    assert "100.0%" in str(found)


def test_a_failing_policy_loses_no_other_and_json_stays_clean(mmdp, own_policy):
    policies = ["--policy=mine:Mine:fail_at=200", "--policy=mine:Mine", "--policy=greedy"]
    status, printed, _ = mmdp(
        "compare", *policies, "--episodes", 2, "--horizon", 500, "--json", "--csv", "out.csv", "--report", "out.html"
    )
    failed, mine, greedy = json.loads(printed)["results"]
    assert status == 1
    assert "RuntimeError: out of ideas" in failed["error"]
    assert mine["episodes"]["requests"] == greedy["episodes"]["requests"]
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert float(rows[2]["wait_time_s_mean"]) == greedy["metrics"]["wait_time_s"]["mean"]


def test_a_replay_gives_no_more_episodes_than_days():
    with pytest.raises(InputError, match="replays 1 day"):
        mmdp_lab.compare(["greedy"], street([(5, 3, 7)]), episodes=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--episode 3", "--episodes"),
        ("--policy dinamic", "Did you mean 'dynamic'"),
        ("--policy dynamic:b1", "b1=0.5"),
        ("--policy absent:Policy", "No module named 'absent'"),
        ("--scenario papr", "Did you mean 'paper'"),
        ("--vehicles -3", "n_vehicles must be"),
        ("--horizon nan", "horizon_s must be"),
        ("--jobs 0", "jobs"),
        ("--csv taken.csv", "--force"),
    ],
)
def test_bad_input_ends_in_a_message(mmdp, arguments, cause):
    Path("taken.csv").write_text("mine")
    status, printed, said = mmdp("compare", *arguments.split())
    assert (status, printed, Path("taken.csv").read_text()) == (2, "", "mine")
    assert cause in said
