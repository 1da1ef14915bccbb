"""The interquartile mean, the bootstrap and the profile, and the standings of version 2 that are made of them."""

import numpy as np
import pytest
from scipy import stats

from mmdp_lab.results.aggregates import bootstrap, geometric_mean, interquartile_mean, profile
from mmdp_lab.results.standings import best_baseline, standing_2
from mmdp_lab.running.suite import BASELINES

TOWNS = {"a": ["a0", "a1"], "b": ["b0", "b1"]}


def mean(samples):
    return samples.mean(axis=-1)


def test_the_interquartile_mean_pools_runs_and_tasks_and_drops_a_quarter_at_each_end():
    matrices = [np.array([[100.0, 2], [3, 0]]), np.array([[4.0, 1], [50, 7]])]
    assert bootstrap(matrices, interquartile_mean)["mean"] == (2 + 3 + 4 + 7) / 4


def test_a_profile_counts_the_values_up_to_each_limit():
    assert profile(np.array([[0.5, 1, 1, 3]]), np.array([0.4, 1, 2, 3])).tolist() == [[0, 0.75, 0.75, 1]]


def test_with_one_run_the_interval_is_scipys_bootstrap_of_separate_samples():
    rng = np.random.default_rng(1)
    tasks = [rng.lognormal(centre, 0.3, 32) for centre in (0, 1, 3)]
    theirs = stats.bootstrap(
        tasks, lambda *parts, axis: stats.gmean(np.concatenate(parts, axis), axis), method="percentile", random_state=0
    ).confidence_interval
    ours = bootstrap([task[None] for task in tasks], geometric_mean)
    assert (ours["low"], ours["high"]) == pytest.approx(theirs, abs=0.05 * (theirs.high - theirs.low))


def test_towns_are_drawn_within_their_task():
    assert bootstrap([np.full((1, 4), 1.0), np.full((1, 4), 9.0)], mean) == {"mean": 5, "low": 5, "high": 5}


def test_a_run_is_drawn_for_all_tasks_at_once():
    # One resample in four has the first run twice, and one in four the second. Were the runs drawn apart for each of
    # the ten tasks, they would average out.
    assert bootstrap([np.array([[1.0, 1], [3, 3]])] * 10, mean) == {"mean": 2, "low": 1, "high": 3}


def test_a_single_town_gives_no_interval():
    assert bootstrap([np.array([[2.0], [4.0]])], mean) == {"mean": 3, "low": None, "high": None}


@pytest.fixture
def scores():
    given = {label: ([[50, 50]], [[50, 50]]) for label in BASELINES} | {
        "tuned pavone": ([[10, 10]], [[40, 40]]),
        "tuned mpc": ([[5, 40]], [[20, 20]]),
        "greedy": ([[100, 100]], [[100, 100]]),
        "cover": ([[10, 10]], [[10, 10]]),
        "mine": ([[5, 10], [20, 10]], [[10, 5], [10, 5]]),
    }
    return {label: {"a": np.array(a, float), "b": np.array(b, float)} for label, (a, b) in given.items()}


def test_the_standing_of_two_runs_as_worked_by_hand(scores):
    assert [best_baseline(scores, task) for task in TOWNS] == ["tuned pavone", "tuned mpc"]
    found = standing_2("mine", scores, TOWNS)
    # Over the task's best baseline, the ratios are 1/2, 2, 1 and 1 in a, and 1/2, 1/2, 1/4 and 1/4 in b.
    assert found["vs_best_baseline"]["mean"] == pytest.approx((1 / 64) ** (1 / 8))
    assert found["iqm_vs_best_baseline"]["mean"] == pytest.approx((3 * 0.5 + 1) / 4)
    assert found["by_task"]["a"]["scores_s"] == pytest.approx([10, 10])
    assert found["by_task"]["a"]["runs_s"] == [[5, 10], [20, 10]]
    # In the town a0, mpc has 5, though pavone is the best of the task. The tie in a1 is no loss.
    assert found["worst_town"] == {"name": "a0", "ratio": pytest.approx(2)}
    assert found["towns_lost"] == 1 / 4


def test_no_baseline_is_called_the_best_where_another_failed(scores):
    scores["tuned mpc"]["b"] = None
    found = standing_2("mine", scores, TOWNS)
    assert (found["vs_best_baseline"], found["worst_town"], found["towns_lost"]) == (None, None, None)
    assert found["by_task"]["a"]["vs_best_baseline"]["mean"] == pytest.approx(1)
    assert found["score"] == pytest.approx((0.1**3 * 0.05) ** (1 / 4))
