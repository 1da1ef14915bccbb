"""What-ifs, rankings, and what a summary must not hide."""

import errno
import json
import re
from pathlib import Path

import numpy as np
import pytest

import mmdp_lab
import mmdp_policies
from helpers import every, trip_file
from mmdp_gym import Battery, DispatchEnv, InputError, Outage, Prices, load_scenario
from mmdp_gym.data import import_scenario
from mmdp_lab.running.changes import parse_changes

GREEDY = ("--policy", "greedy", "--episodes", 3)


@pytest.fixture
def city():
    starts = every("1700s", "2024-03-04", "2024-03-10 23:59") + every("100s", "2024-03-09 12:00", "2024-03-09 16:00")
    import_scenario(trip_file(starts), replay_from="2024-03-07", n_vehicles=2, max_stations=5).save("city")
    return Path("city/scenario.toml")


def test_set_reaches_any_field(mmdp):
    text = "battery.capacity_kwh=0.3,station_plugs=1,outages=[{start_s=0,end_s=500,stations=[1,2]}],patience_s=none"
    expected = load_scenario(battery=Battery(0.3), station_plugs=1, outages=[Outage(0, 500, stations=[1, 2])])
    assert load_scenario(**parse_changes([text])) == expected
    assert (
        json.loads(mmdp("compare", *GREEDY, "--set", text, "--json")[1])["scenario"]["fingerprint"]
        == expected.fingerprint
    )
    for command in ("compare", "watch", "tune", "train", "problems", "plan"):
        status, _, error = mmdp(command, "--set", "patience=3")
        assert (status, "Did you mean 'patience_s'" in error) == (2, True)


def test_a_what_if_is_paired_and_the_first_sentence_says_what_changed(mmdp):
    found = mmdp_lab.compare(["greedy"], episodes=5, what_if=["n_vehicles=8", {"boarding_s": 30}])
    base, more = (mmdp_lab.compare(["greedy"], episodes=5, n_vehicles=n)["greedy"] for n in (6, 8))
    summary = found.to_dict()
    assert summary["results"][1]["vs_first_case"]["wait_time_s"] == more.minus(base)
    assert found["greedy", "n_vehicles=8"].mean() == more.mean()
    assert f"n_vehicles=8 lowers the wait from {base.mean():.1f} to {more.mean():.1f} s" in summary["answer"]
    found.save_json("found.json")
    found.save_report("report.html")
    assert mmdp_lab.Comparison.load("found.json").to_dict()["answer"] == summary["answer"]
    status, table, _ = mmdp("compare", *GREEDY, "--scenario", "paper-low", "--scenario", "paper-high", "--csv", "a.csv")
    assert (status, "paper-high raises" in table, "not paired" in table) == (0, True, True)


def test_the_score_is_the_return_and_ranks_where_customers_give_up():
    env = DispatchEnv(n_vehicles=3, patience_s=60, reward_scale=1, distance_cost=4, cancel_cost=600)
    policy = mmdp_policies.make("greedy", env)
    observation, info = env.reset(seed=0)
    total = 0
    while "metrics" not in info:
        observation, reward, _, _, info = env.step(policy.predict(observation)[0])
        total -= reward
    found = mmdp_lab.compare(["greedy"], env.scenario, episodes=1)
    assert found["greedy"].mean("score_s") == pytest.approx(total / info["metrics"]["requests"])
    share = f"{info['metrics']['cancelled'] / info['metrics']['requests']:.1%}"
    assert repr(found).count(share) == 2
    assert share in found.to_dict()["answer"]
    assert "scores best" in repr(mmdp_lab.compare(["greedy", "pickup"], env.scenario, episodes=2))
    assert mmdp_lab.tune("pickup", scenario=env.scenario, trials=1, episodes=1)["metric"] == "score_s"


def test_profit_is_maximised():
    world = load_scenario(prices=Prices(km=1, fare=2), horizon_s=3000)
    assert "greedy earns most" in repr(mmdp_lab.compare(["cover", "greedy"], world, episodes=3, rank_by="profit"))
    found = mmdp_lab.tune("cover", {"km_price_s": "0,1000"}, world, trials=4, episodes=2, metric="profit")
    assert found["params"] == {"km_price_s": 1000}
    with pytest.raises(InputError, match="needs prices"):
        mmdp_lab.compare(["greedy"], rank_by="profit")


def test_statistics_pair_by_seed_have_one_centre_and_keep_twins_apart():
    first, second, third = (mmdp_lab.compare(["greedy"], episodes=6, seed=seed)["greedy"] for seed in (0, 3, 9))
    assert first.minus(second)["mean"] == 0
    assert first.interval("wait_time_p95_s")["mean"] == first.mean("wait_time_p95_s")
    with pytest.raises(InputError, match="share no seed"):
        first.minus(third)
    twins = [mmdp_policies.make("greedy", "paper") for _ in range(2)]
    assert [result.policy for result in mmdp_lab.compare(twins, episodes=1).results] == ["Greedy", "Greedy (2)"]


@pytest.mark.parametrize(("charge_kw", "is_noted"), [(0.001, True), (5, False)])
def test_free_charge_is_named(charge_kw, is_noted):
    found = mmdp_lab.compare(["greedy"], episodes=2, battery=Battery(4, 0.025, charge_kw))
    assert ("start each episode full" in " ".join(found.notes)) == is_noted


def test_a_report_shows_each_day_and_what_was_assumed(city, mmdp):
    status, text, _ = mmdp("compare", "--scenario", "city", "--policy", "greedy", "--report", "report.html")
    assert status == 0
    assert all(words in text for words in ("invented", "Boarding takes no time", "worst day is Saturday 2024-03-09"))
    page = Path("report.html").read_text()
    assert all(words in page for words in ("Sat 2024-03-09", "What the import assumed", "No weekend was recorded"))
    assert "Boarding" not in mmdp("compare", "--scenario", "city", *GREEDY, "--set", "boarding_s=5")[1]


def test_an_edit_of_the_rates_says_what_it_does(city):
    def raised(match):
        return re.sub(r"[\d.e-]+(?=,)", lambda rate: str(1.1 * float(rate[0])), match[0])

    city.write_text("station_capacity = 2\n" + re.sub(r"request_rates = \[.*?\]", raised, city.read_text(), flags=re.S))
    assert load_scenario("city").station_capacity.tolist() == [2] * 5
    assert "1.10 times" in " ".join(mmdp_lab.compare(["greedy"], "city").notes)
    assert "changed to 1.10 times" in repr(mmdp_lab.plan("city", target_wait_s=900, policy="greedy"))


def test_damaged_files_are_named(city, mmdp):
    mmdp("compare", *GREEDY, "--store", "kept")
    stored = next(Path("kept").glob("*.json"))
    saved = json.loads(stored.read_text())
    saved["run"]["metrics"]["wait_time_s"][0] /= 2
    stored.write_text(json.dumps(saved))
    assert "was edited" in mmdp("compare", *GREEDY, "--store", "kept")[2]
    city.write_text(re.sub(r"EPSG:\d+", "EPSG:0", city.read_text()))
    assert "no projection" in mmdp("compare", "--scenario", "city")[2]
    arrays = bytearray(Path("city/arrays.npz").read_bytes())
    arrays[arrays.index(b"PK\1\2") + 10] ^= 2
    Path("city/arrays.npz").write_bytes(arrays)
    assert "damaged" in mmdp("compare", "--scenario", "city")[2]


def test_a_full_disk_loses_no_result_and_names_the_path(mmdp, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("pandas.DataFrame.to_csv", fail)
    status, text, error = mmdp("compare", *GREEDY, "--log", "logs")
    assert (status, "customers wait" in text, "Cannot write logs" in error) == (2, True, True)


def test_a_new_set_of_problems_leaves_none_of_the_old():
    for count in (3, 1):
        mmdp_lab.export_problems("set", "dynamic", count=count, overwrite=True)
    assert sorted(file.name for file in Path("set").iterdir()) == ["00000.json", "00000.lp", "index.json"]


@pytest.mark.parametrize("resume", [False, True])
def test_training_that_was_stopped_before_any_checkpoint_starts_again(resume):
    Path("run/tensorboard").mkdir(parents=True)
    assert len(mmdp_lab.train("ppo-b1", "run", steps=0, eval_episodes=1, resume=resume)) == 1


@pytest.fixture
def short_trials(monkeypatch):
    monkeypatch.setattr("mmdp_lab.planning.days._REQUESTS", 2000)
    monkeypatch.setattr("mmdp_lab.planning.days._QUICK_REQUESTS", 1000)


def test_a_plan_names_the_cap_on_giving_up_and_lets_it_be_raised(short_trials):
    world = load_scenario("paper", patience_s=20)
    with pytest.raises(InputError, match=r"give up.*--max-cancelled"):
        mmdp_lab.plan(world, target_wait_s=60, policy="greedy")
    assert mmdp_lab.plan(world, target_wait_s=60, policy="greedy", max_cancelled=1).scenario.n_vehicles == 1


def test_a_plan_survives_its_what_ifs_and_says_which_fleet_would_have_met_the_replay(city):
    calm, stormy = (
        mmdp_lab.plan("city", target_wait_s=100, policy="pickup", what_if=cases).to_dict()
        for cases in ((), "demand_scale=6")
    )
    assert stormy["n_vehicles"] > calm["n_vehicles"]
    assert stormy["what_ifs"][0]["history"]["wait_time_s"]["mean"] <= 100
    enough = calm["target"]["fleet_in_hindsight"]
    waits_s = [mmdp_lab.compare(["pickup"], "city", n_vehicles=n)["pickup"].mean() for n in (enough - 1, enough)]
    assert waits_s[0] > 100 >= waits_s[1]


def test_with_prices_a_plan_buys_few_stations_and_plugs(short_trials):
    world = load_scenario(
        "paper", horizon_s=25_000, battery=Battery(0.15, 0.025, 0.4), station_names=tuple("ABCDEFGHIJKLM")
    )
    dear = world.replace(prices=Prices(vehicle_day=1, station_day=5, plug_day=1))
    made = mmdp_lab.plan(dear, "plan", target_wait_s=110, policy="greedy", size_plugs=True)
    plugs = made.scenario.station_plugs
    assert made.scenario.n_stations <= 6
    assert 0 < plugs.sum() < made.scenario.n_vehicles
    assert made.to_dict()["history"]["wait_time_s"]["mean"] <= 110
    assert all(re.fullmatch(r"(Near )?[A-M]( \(\d\))?", name) for name in made.scenario.station_names)
    np.testing.assert_array_equal(load_scenario("plan").station_plugs, plugs)
    weak = mmdp_lab.plan(world, target_wait_s=110, policy="greedy", battery=Battery(0.15, 0.025, 0.1))
    assert "Charge limits this fleet" in repr(weak)
