"""mmdp paper, at its smallest."""

import json
import re
from pathlib import Path

import pytest

import mmdp_lab
from helpers import keys, stored_json
from mmdp_lab.paper.anneal_measures import time_to_solution
from mmdp_lab.paper.setup import Effort


def test_every_experiment_writes_its_part(mmdp, monkeypatch):
    monkeypatch.setattr("mmdp_lab.paper.QUICK", Effort(2, 2, 2, 1, 1, fleets=(2, 3), problems_per_fleet=1))
    monkeypatch.setattr("mmdp_lab.paper.residual._SOLVERS", {"sqa": ["sweeps=1"], "neal": ["reads=1,sweeps=5"]})
    assert mmdp("paper", "--quick", "--out", "out")[0] == 0
    page = Path("out/README.md").read_text("utf-8")
    data = json.loads(Path("out/results.json").read_text())
    assert sorted(re.findall(r"\]\((.*\.png)\)", page)) == sorted(file.name for file in Path("out").glob("*.png"))
    assert page.count("\n## ") == 8
    assert "**simulated" in page
    assert "| 81.4 | 102.6 | 87.5 | 67.2 | 55.6 |" in page
    assert keys(stored_json("paper-1.json")) <= keys(data)
    # This run is shorter than the sample's, with fewer fleets and solvers in the study of sizes.
    assert {key for key in keys(stored_json("fd18823/paper.json")) if not key.startswith("/sizes/")} <= keys(data)
    dynamic = mmdp_lab.compare(["dynamic"], "paper-low", episodes=2)["dynamic"].mean()
    assert data["table"]["paper-low"]["exact"]["wait_time_s"][4]["mean"] == pytest.approx(dynamic)
    smallest = data["sizes"]["dynamic"]["2"]
    assert smallest["solvers"]["sqa"]["optimal"] == 1
    assert smallest["solvers"]["only zeros"]["optimal"] == 0  # whatever our repair makes of them
    assert smallest["chips"]["Zephyr, raw"]["qubits"] >= smallest["variables"]
    assert "--force" in mmdp("paper", "--quick", "--out", "out")[2]


def test_time_to_solution():
    assert [time_to_solution(2, p_opt) for p_opt in (0, 0.9, 0.999, 1)] == [None, pytest.approx(4), 2, 2]
