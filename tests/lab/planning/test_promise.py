"""What a plan promises: the days that it stands on, its capacity, its places and its costs."""

import json
import math
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmdp_lab
from mmdp_gym import Battery, Demand, InputError, Prices, Replay, RoadNetwork, Scenario
from mmdp_gym.data.fitting.day_choice import representative_days
from mmdp_lab.planning.boundary import find_boundary
from mmdp_lab.planning.seasons import rescaled

DAY_S = 86_400


def town(requests_per_day, **changes):
    """Five stations, A to E, on a grid of 25 nodes."""
    demand = Demand(requests_per_day / DAY_S, np.ones(25), np.ones(25))
    grid = RoadNetwork.grid(4, 4, 300, speed_m_s=5)
    return Scenario(grid, [0, 4, 12, 20, 24], demand, 4, DAY_S, station_names=tuple("ABCDE")).replace(**changes)


def dates_from(first, count):
    return tuple(str(date.fromisoformat(first) + timedelta(k)) for k in range(count))


def days(first, counts, seed=0):
    generator, total = np.random.default_rng(seed), sum(counts)
    trips = generator.uniform(0, DAY_S, total), *generator.integers(0, 25, (2, total))
    return Replay(dates_from(first, len(counts)), np.repeat(range(len(counts)), counts), *trips)


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr("mmdp_lab.planning.days._REQUESTS", 600)
    monkeypatch.setattr("mmdp_lab.planning.days._QUICK_REQUESTS", 200)


@given(st.integers(1, 300), st.integers(1, 300), st.floats(0.05, 8), st.booleans())
def test_the_boundary_is_the_least_count_that_is_enough(answer, first, steepness, is_step):
    tried = []

    def strain_of(count):
        tried.append(count)
        return (0.0 if count >= answer else math.inf) if is_step else ((answer - 0.5) / count) ** steepness

    assert find_boundary(strain_of, first, 1, 300, 0).enough == answer
    assert len(set(tried)) == len(tried) <= 30
    assert answer == 1 or find_boundary(strain_of, first, 1, answer - 1, 0) is None


@given(st.lists(st.integers(0, 999), min_size=1, max_size=60), st.integers(1, 20))
def test_the_chosen_days_have_the_busiest_and_keep_the_share_of_quiet_ones(counts, wanted):
    counts = np.array(counts)
    chosen = representative_days(dates_from("2026-02-01", len(counts)), counts, wanted)
    assert len(set(chosen)) == min(wanted, len(counts))
    assert counts[chosen].max() == counts.max()
    assert len(chosen) < 4 or counts[chosen].min() <= np.median(counts)


@pytest.mark.parametrize("first", ["2026-02-01", "2026-02-02"])
def test_a_plan_stands_on_weekdays_and_weekends_and_says_which(first):
    counts = [100 if date.fromisoformat(day).weekday() > 4 else 200 for day in dates_from(first, 15)]
    found = mmdp_lab.plan(town(172, past=days(first, counts)), target_wait_s=150, policy="greedy").to_dict()
    weekdays = [date.fromisoformat(day).weekday() for day in found["history_dates"]]
    assert len(weekdays) == found["history"]["episodes"] == 7
    assert len(set(weekdays)) >= 6 and 1 <= sum(day > 4 for day in weekdays) <= 2
    (note,) = (note for note in found["notes"] if "7 of the history's 15" in note)
    assert all(day in note for day in found["history_dates"])


def test_rescaled_days_have_the_asked_trips_in_their_own_hours():
    replay = days("2026-03-02", [4000, 4000])
    scaled, less = rescaled(replay, np.array([0.5, 2.5])), rescaled(replay, np.array([0.4, 2.2]))
    assert np.bincount(scaled.days) == pytest.approx([2000, 10_000], rel=0.05)

    def trips(one, seconds):
        return set(zip(one.days, one.times_s // seconds, one.origins, one.destinations, strict=True))

    assert trips(scaled, 3600) <= trips(replay, 3600)
    assert trips(less, 1e-3) < trips(scaled, 1e-3)


def test_the_check_plays_the_days_that_fill_no_episode():
    world = town(100, replay=days("2026-03-02", [100, 100, 100, 1500]), horizon_s=3 * DAY_S)
    made = mmdp_lab.plan(world, target_wait_s=250, policy="greedy")
    found = made.to_dict()
    assert (found["days"]["dates"], found["days"]["length_days"]) == (["2026-03-02", "2026-03-05"], [3, 1])
    assert found["days"]["requests_per_day"] == [100, 1500]
    assert (found["days"]["meets_target"], found["target"]["met_in_check"]) == ([True, False], False)
    assert "misses the target" in found["answer"] and "left out" not in repr(made)
    assert "nine in ten episodes of 72 hours" in found["answer"]


@pytest.mark.parametrize("station", ["3", '"D"'])
@pytest.mark.parametrize("capacity", [None, 2])
def test_a_what_if_closes_the_same_station_after_siting(station, capacity):
    closing = "outages=[{{start_s=0, end_s=7200, stations=[{}]}}]".format
    world = town(2000, horizon_s=7200, station_capacity=capacity)
    made = mmdp_lab.plan(world, max_stations=3, n_vehicles=8, policy="greedy", what_if=closing(station))
    assert made.scenario.stations[made.scenario.station_names.index("D")] == 20
    (case,) = made.to_dict()["what_ifs"]
    closed = mmdp_lab.compare(["greedy"], made.scenario, what_if=closing('"D"'), episodes=case["check"]["episodes"])
    assert case["check"]["wait_time_s"]["mean"] == closed.results[1].mean()


def test_the_scenarios_own_numbered_outage_follows_its_station():
    world = town(2000, horizon_s=7200, outages={"start_s": 0, "end_s": 600, "stations": [3]})
    assert mmdp_lab.plan(world, max_stations=3, policy="greedy").scenario.outages[0].stations == ("D",)


@pytest.fixture(scope="module")
def promised():
    later = days("2026-03-16", [100, 200, 300, 400, 500, 900, 1500, 2000], seed=1)
    prices = Prices(vehicle_day=12, station_day=0, km=0.05, fare=1.5)
    world = town(500, past=days("2026-03-02", [400, 600] * 5), replay=later, prices=prices, decision_interval_s=30)
    world = world.replace(station_names=["<b>A", *"BCDE"])
    return mmdp_lab.plan(world, target_wait_s=240, share=0.9, policy="greedy", what_if="Slow <i>: speed_scale=0.9")


def test_the_share_in_time_is_that_of_the_logged_requests(promised, mmdp):
    import pandas as pd

    found = promised.to_dict()
    promised.scenario.replace(patience_s=200).save("town")
    promised.scenario.save("patient")
    arguments = "compare", "--policy=greedy", "--within=240", "--json", "--force", "--log=logs", "--scenario"
    for folder in ("town", "patient"):
        (result,) = json.loads(mmdp(*arguments, folder)[1])["results"]
        logged = pd.read_csv("logs/requests.csv")
        ended_s = logged["pickup_s"].fillna(logged.get("cancel_s", np.nan) + np.inf).fillna(DAY_S)
        logged["in_time"] = ended_s - logged["time_s"] <= 240
        assert result["metrics"]["share_in_time"]["mean"] == pytest.approx(logged["in_time"].mean())
        assert result["episodes"]["share_in_time"] == pytest.approx(logged.groupby("seed")["in_time"].mean().tolist())
        assert sum(row["requests"] for row in result["by_place"]) == len(logged)
        near_e = logged[logged["origin"].isin([19, 23, 24])]  # The other nodes are as near to an earlier station.
        assert result["by_place"][4]["requests"] == len(near_e)
        assert result["by_place"][4]["share_in_time"] == pytest.approx(near_e["in_time"].mean())
    assert found["check"]["share_in_time"] == pytest.approx(logged["in_time"].mean())
    assert [row["requests"] for row in found["check"]["by_place"]] == [row["requests"] for row in result["by_place"]]


def test_a_comparison_with_a_time_limit_is_stored_saved_and_shown(promised):
    options = {"within_s": 240, "what_if": "Rain: speed_scale=0.7", "episodes": 2, "store": "kept"}
    found, again = (mmdp_lab.compare(["greedy"], promised.scenario, **options) for _ in range(2))
    assert again.to_dict() == found.to_dict()
    looser = mmdp_lab.compare(["greedy"], promised.scenario, **options | {"within_s": 60})
    assert looser["greedy", "Rain"].mean("share_in_time") < found["greedy", "Rain"].mean("share_in_time")
    found.save_json("found.json")
    loaded = mmdp_lab.Comparison.load("found.json")
    assert loaded.to_dict()["results"][1]["by_place"] == found.to_dict()["results"][1]["by_place"]
    assert all(text in loaded.details() for text in ("within 240 s", "nearest station (Rain)", "Rain is speed_scale"))


def test_many_what_ifs_stand_in_the_table_and_only_the_worst_in_the_headline():
    cases = [f"Case {k}: demand_scale={scale}" for k, scale in enumerate((1.1, 2, 1.2))]
    found = mmdp_lab.compare(["greedy"], episodes=2, what_if=cases)
    assert [f"Case {k}" in found.to_dict()["answer"] for k in range(3)] == [False, True, False]


def test_the_fleet_is_the_smallest_that_keeps_the_share_under_the_what_if(promised):
    world = promised.scenario
    history = world.replace(replay=world.past, speed_scale=0.9)
    fleets = world.n_vehicles - 1, world.n_vehicles
    shares = [mmdp_lab.compare(["greedy"], history, within_s=240, n_vehicles=n).results[0] for n in fleets]
    assert shares[0].mean("share_in_time") < 0.9 <= shares[1].mean("share_in_time")


def test_days_well_within_the_capacity_meet_the_target_and_those_well_beyond_miss(promised):
    found = promised.to_dict()
    capacity = found["capacity"]
    assert capacity["headroom"] == pytest.approx(capacity["requests_per_day"] / 500 - 1)
    loads = np.array(found["days"]["requests_per_day"]) / capacity["requests_per_day"]
    is_met = np.array(found["days"]["meets_target"])
    assert (is_met[loads <= 1].mean(), is_met[loads > 1.5].mean()) == (1, 0)
    assert 0.02 < capacity["vehicles_per_10_percent"] / found["n_vehicles"] < 0.12


def test_the_items_add_up_to_the_simulators_cost(promised):
    found = promised.to_dict()
    for kind in ("history", "check"):
        assert sum(item["cost"] for item in found[kind]["costs_per_day"]) == pytest.approx(found[kind]["cost"])
        assert f"{found[kind]['cost']:,.2f}, or {found[kind]['cost_per_ride']:.2f} per ride" in found["answer"]


def test_the_report_opens_with_the_decision_and_shows_names_as_text(promised):
    promised.save("plan")
    page = Path("plan/report.html").read_text("utf-8")
    headings = (
        "<h1>The plan needs",
        "Promise",
        "Capacity",
        "What a day costs",
        "<svg",
        "What could go wrong",
        "What-ifs",
    )
    assert sorted(places := list(map(page.index, headings))) == places
    assert ("<b>" in page, "<i>:" in page, "&lt;b&gt;A" in page, "Slow &lt;i&gt;" in page) == (False, False, True, True)
    json.loads(Path("plan/plan.json").read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(("price", "size_kwh"), [(0.01, 2), (500, 0.25)])
def test_the_price_of_a_kwh_decides_the_battery(price, size_kwh, capsys):
    world = town(600, battery=Battery(1, 0.025, 0.1), prices=Prices(vehicle_day=12, battery_kwh_day=price))
    made = mmdp_lab.plan(world, target_wait_s=150, policy="greedy", battery_kwh=[0.01, 0.25, 2], progress=True)
    found = made.to_dict()
    too_small, *others = found["by_battery"]
    assert "A full battery lasts" in too_small["refusal"]
    assert made.scenario.battery == Battery(size_kwh, 0.025, 0.1)
    assert found["history"]["cost"] == min(one["cost"] for one in others)
    assert sum(item["cost"] for item in found["history"]["costs_per_day"]) == pytest.approx(found["history"]["cost"])
    assert f"Best so far: {found['n_vehicles']} vehicles with {size_kwh} kWh" in capsys.readouterr().err
    with pytest.raises(InputError, match="A full battery lasts"):
        mmdp_lab.plan(world, target_wait_s=150, policy="greedy", battery_kwh=[0.01])
