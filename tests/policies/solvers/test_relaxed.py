"""Relaxed constraints: the sampler finds the optimum, and nothing else does it for the sampler."""

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmdp_lab
from mmdp_gym import InputError, load_scenario
from mmdp_lab.running.sampled_problems import sample_problems, scaled
from mmdp_policies.qubo import DispatchProblem, solve
from mmdp_policies.solvers.common.lagrangian import Lagrangian


def share_optimal(problems, solver, **options):
    found = [solve(problem, solver, seed=k, **options) for k, problem in enumerate(problems)]
    return np.mean([one.energy - solve(problem).energy < 1e-9 for one, problem in zip(found, problems, strict=True)])


@pytest.mark.parametrize("name", ["static", "dynamic", "pickup"])
def test_relaxed_annealers_reach_what_raw_ones_and_chance_miss(name):
    problems = sample_problems(name, "paper", 20)
    assert share_optimal(problems, "neal", relax=True) >= 0.9
    assert share_optimal(problems[:5], "pimc", relax=True) >= 0.8
    assert share_optimal(problems, "neal", reads=10) <= 0.2
    assert share_optimal(problems, dimod.RandomSampler(), relax=True) <= 0.2


def test_no_exact_solver_has_a_hand_in_it(monkeypatch):
    problems = sample_problems("pickup", "paper", 10)
    monkeypatch.setattr("mmdp_policies.algorithms.transport._solve_all", lambda *_: pytest.fail("It was called."))
    assert all(solve(problem, "neal", relax=True).info["rounds"] >= 1 for problem in problems)


@given(st.integers(1, 5), st.integers(1, 4), st.integers(0, 5), st.integers(0, 9999), st.sampled_from([0, 0.02, 0.3]))
def test_pruning_keeps_an_optimum_and_any_shape_is_solved(n, n_s, n_c, seed, b1):
    generator = np.random.default_rng(seed)
    times = generator.integers(generator.choice([1, 3, 300]), size=(n, n_s + min(n, n_c))).astype(float)
    limits = {"capacity": generator.integers(4, size=n_s), "allowed": generator.random(times.shape) < 0.85}
    arguments = times[:, :n_s], times[:, n_s:], 2 * generator.random(n_s), 0.1, b1
    problem = DispatchProblem(*arguments, **limits if seed % 2 else {})
    try:
        best = solve(problem).energy
    except InputError:
        return
    model = Lagrangian(problem)
    kept = np.zeros(times.shape, bool)
    kept[model.vehicles, model.targets] = True
    assert solve(DispatchProblem(*arguments, capacity=problem.capacity, allowed=kept)).energy == pytest.approx(best)
    found = solve(problem, "neal", relax=True, reads=10, sweeps=50)
    assert found.energy == problem.energy(found.plan) >= best - 1e-9


def test_carried_multipliers_save_rounds():
    policies = [f"dynamic:solver=neal,relax=true,carry={carry}" for carry in (True, False)]
    carried, fresh = mmdp_lab.compare(policies, episodes=1, horizon_s=4000).to_dict()["results"]
    assert 1 <= carried["solver"]["rounds"] < fresh["solver"]["rounds"]


@pytest.mark.parametrize(
    ("formulation", "solver", "options", "cause"),
    [
        ("dynamic", "sqa", {"relax": True}, "sample the raw QUBO"),
        ("dynamic", "neal", {"rounds": 3}, "relax=true"),
        ("dynamic", "neal", {"relax": "no"}, "true or false"),
        ("dynamic", "neal", {"relax": True, "multipliers": [0]}, "same vehicles"),
        ("vrp", "neal", {"relax": True}, "not on a VRP"),
    ],
)
def test_misuse_names_its_cause(formulation, solver, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(sample_problems(formulation, "paper", 1)[0], solver, **options)


def test_the_defaults_hold_at_48_vehicles():
    problems = sample_problems("dynamic", scaled(load_scenario("paper"), 48), 60)[30::10]
    assert share_optimal(problems, "sqa") == 1
    residuals = [solve(problem, "neal", relax=True).energy / solve(problem).energy - 1 for problem in problems]
    assert np.mean(residuals) < 0.01
