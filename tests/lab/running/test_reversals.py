"""Reversals are counted as in cases worked by hand, and a comparison warns of many."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import mmdp_lab
from helpers import STORED, street

METRIC = "reversals_per_request"


class Shuttle:
    """All vehicles but the first change between two stations at every decision."""

    def predict(self, observation):
        action = (observation["vehicle_target"] == 0).astype(int)
        action[0] = 13 if observation["waiting"][0] else 0
        return action


def n_reversals(orders, **options):
    """Play ``{time: target}`` on a street with stations 50 s apart, where a request brings a decision at each time."""
    world = street([(time_s, 10, 10) for time_s in orders], (0, 5, 10), 2, 3000, **options)

    class Timed:
        def predict(self, observation):
            due = [target for time_s, target in orders.items() if time_s <= observation["time_s"][0]]
            return np.array([due[-1] if due else 0, 3 if observation["waiting"][0] else 2])

    return mmdp_lab.compare([Timed()], world, episodes=1).results[0].mean(METRIC) * len(orders)


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        ({500: 1, 520: 0}, 1),  # It turns on the way.
        ({500: 1, 550: 0}, 1),  # It turns on arrival.
        ({500: 1, 605: 0}, 1),  # It has stood for 55 s.
        ({500: 1, 615: 0}, 0),  # It has stood for 65 s.
        ({500: 1, 520: 0, 530: 1, 540: 0}, 3),
        ({500: 1, 520: 2, 530: 0}, 0),
    ],
)
def test_reversals_are_counted(orders, expected):
    assert n_reversals(orders) == pytest.approx(expected)


def test_a_vehicle_that_turns_at_the_first_decision_after_its_arrival_has_not_stayed():
    assert n_reversals({500: 1, 700: 0}, decision_interval_s=200) == pytest.approx(1)


def test_a_customer_in_between_makes_it_no_reversal():
    class Fetching:
        def predict(self, observation):
            time_s = observation["time_s"][0]
            return np.array([1 if time_s == 500 else 2 if time_s == 520 else 0])

    world = street([(500, 10, 9), (520, 10, 9), (530, 10, 9)], (0, 5), 1, 1000)
    assert mmdp_lab.compare([Fetching()], world, episodes=1).results[0].mean(METRIC) == 0


def test_a_comparison_shows_the_figure_and_warns_only_of_the_policy_with_many():
    found = mmdp_lab.compare(["greedy", Shuttle()], "paper", episodes=2)
    shuttle = found["Shuttle"]
    assert found["greedy"].mean(METRIC) == 0
    assert shuttle.mean(METRIC) == pytest.approx(np.average(shuttle[METRIC], weights=shuttle["requests"]))
    (warning,) = [note for note in found.to_dict()["notes"] if "reversals" in note]
    assert warning.startswith(f"Shuttle has {shuttle.mean(METRIC):.1f} reversals per request")
    found.save_csv("out.csv")
    assert pd.read_csv("out.csv")[f"{METRIC}_mean"].tolist() == pytest.approx([0, shuttle.mean(METRIC)])


def test_what_an_earlier_release_stored_has_no_figure():
    samples = STORED / "fd18823"
    shutil.copytree(samples / "store", "kept")
    resumed = mmdp_lab.compare(["greedy"], samples / "scenario", store="kept", traces=False)
    for found in (resumed, mmdp_lab.Comparison.load(samples / "comparison.json")):
        assert np.isnan(found["greedy"].mean(METRIC))
        assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["results"][0]["metrics"][METRIC]["mean"] is None
