"""The opening sentence, and reading a comparison back."""

import json
from pathlib import Path

import pytest

import mmdp_lab
from helpers import STORED, stored_json
from mmdp_gym import InputError
from mmdp_lab import Comparison
from mmdp_lab.results.answer import answer
from mmdp_lab.results.result import Result
from mmdp_lab.running.episodes import Run


def result(name, waits_s, km=10, error=None):
    n = len(waits_s)
    metrics = {"wait_time_s": waits_s, "requests": [10] * n, "travel_distance_km": [km] * n, "cancelled": [0] * n}
    return Result(name, Run(list(range(n)), metrics), error)


def test_the_sentence_by_hand():
    results = [
        result("a", [90, 91, 92]),
        result("b", [51, 52, 53]),
        result("c", [40, 42, 44], 11),
        result("d", [1], 1, "x"),
    ]
    assert answer(results) == (
        "c waits least, 42.0 s: 10.0 s or 19.2% less than b (95% interval 7.5 to 12.5 s), and it drives 10.0% farther."
    )
    assert "may be chance" in answer([result("a", [40, 60]), result("b", [60, 41])])
    assert "cannot tell how surely" in answer([result("a", [40]), result("b", [60])])


def test_the_terminal_has_one_table_unless_asked(mmdp):
    short, long = (mmdp("compare", "--policy=greedy", "--policy=pickup", *more)[1] for more in ([], ["--details"]))
    assert short.startswith("pickup waits least")
    assert (short.count("\npolicy "), long.count("\npolicy ")) == (1, 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_comparison_comes_back_as_it_was(encoding):
    found = mmdp_lab.compare(["greedy", "dynamic:solver=sqa"], episodes=2)
    found.save_json("out.json")
    Path("out.json").write_text(Path("out.json").read_text(), encoding)
    again = Comparison.load("out.json")
    assert (again.details(), again.scenario, again.seeds) == (found.details(), found.scenario, found.seeds)
    assert again["greedy"].mean("wait_time_p95_s") == found["greedy"].mean("wait_time_p95_s")
    again.save_report("out.html")
    with pytest.raises(InputError, match="is not of"):
        Comparison.load("out.json", "paper-low")


def test_format_1_opens_whole():
    then = stored_json("comparison-1.json")
    now = Comparison.load(STORED / "comparison-1.json")
    for old, new in zip(then["results"], now.to_dict()["results"], strict=True):
        assert {name: new["episodes"][name] for name in old["episodes"]} == old["episodes"]
        assert new["decision_time_ms"] == pytest.approx(old["decision_time_ms"])
    assert now.to_dict()["versions"] == then["versions"]
    assert "format 1" in str(now)


def test_whole_numbers_may_have_a_point_but_a_name_may_not_be_missing():
    text = (STORED / "comparison-1.json").read_text()
    Path("points.json").write_text(json.dumps(json.loads(text, parse_int=float)))
    assert str(Comparison.load("points.json")) == str(Comparison.load(STORED / "comparison-1.json"))
    Path("nameless.json").write_text(text.replace('"name"', '"other"'))
    with pytest.raises(InputError, match="is damaged"):
        Comparison.load("nameless.json")


@pytest.mark.parametrize("text", ["", "[]", '{"format_version": 1}', '{"format_version": 99}'])
def test_another_file_is_refused(text):
    Path("other.json").write_text(text)
    with pytest.raises(InputError, match=r"other\.json"):
        Comparison.load("other.json")
