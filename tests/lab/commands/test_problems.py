"""Exported problems, read by other programs than the one that wrote them."""

import json
from pathlib import Path

import dimod
import gurobipy
import numpy as np
import pytest

import mmdp_lab


def index(folder="set"):
    return json.loads(Path(folder, "index.json").read_text())["problems"]


def plain_qubo(row):
    """The JSON by its documented layout, without dimod: labels, and a function from bits to the energy."""
    saved = json.loads(Path(f"set/{row['name']}.json").read_text())
    heads, tails, biases = (np.array(saved[f"quadratic_{part}"]) for part in ("head", "tail", "biases"))
    linear = np.array(saved["linear_biases"])
    return saved["variable_labels"], lambda bits: saved["offset"] + bits @ linear + biases @ (bits[heads] * bits[tails])


@pytest.mark.parametrize(("policy", "scenario"), [("cover", "paper"), ("pickup", "constrained"), ("vrp", "paper")])
def test_both_formats_have_the_best_energy(mmdp, policy, scenario):
    arguments = ["--policy", policy, "--scenario", scenario, "--vehicles", 4, "--count", 3, "--prove", "--out", "set"]
    assert mmdp("problems", *arguments)[0] == 0
    for row in index():
        labels, energy = plain_qubo(row)
        assert row["proved"]
        assert energy(np.array([label in row["best_ones"] for label in labels])) == pytest.approx(row["best_energy"])
        with gurobipy.Env(params={"OutputFlag": 0, "MIPGap": 0}) as env:
            model = gurobipy.read(f"set/{row['name']}.lp", env)
            model.optimize()
            assert model.NumConstrs >= 4
            assert model.ObjVal == pytest.approx(row["best_energy"], abs=1e-4)
    assert mmdp("problems", "--count", 1, "--out", "set")[0] == 2


def test_no_string_near_a_proved_optimum_lies_lower():
    """With the paper's own penalty, leaving out a vehicle does at this size."""
    mmdp_lab.export_problems("set", "dynamic", count=3, n_vehicles=30)
    for row in index():
        labels, energy = plain_qubo(row)
        best = np.array([label in row["best_ones"] for label in labels])
        assert row["proved"]
        assert min(energy(best ^ flip) for flip in np.eye(len(best), dtype=bool)) > row["best_energy"]


def test_a_problem_too_large_to_prove_is_exported_without_proof():
    mmdp_lab.export_problems("set", count=1, prove=True, n_vehicles=120)
    (row,) = index()
    assert row["variables"] > 200
    assert not row["proved"]


def test_a_graded_set_grows_and_has_the_energies_that_it_has_elsewhere(mmdp):
    assert mmdp("problems", "--graded", "--policy", "dynamic", "--count", 5, "--out", "set")[0] == 0
    assert [row["vehicles"] for row in index()] == [6, 12, 24, 48, 96]
    assert [row["best_energy"] for row in index()] == pytest.approx([1.409868, 2.076867, 2.30044, 12.64401, 15.62799])
    assert dimod.BQM.from_serializable(json.loads(Path("set/00004.json").read_text())).num_variables > 1200
    assert "own fleets" in mmdp("problems", "--graded", "--vehicles", 8, "--out", "other")[2]
