"""Every solver but the QPU, on problems from the simulator."""

import dimod
import numpy as np
import pytest

from mmdp_gym import InputError, load_scenario
from mmdp_lab.running.sampled_problems import sample_problems
from mmdp_policies.dispatchers.starts import paper_start, previous_start
from mmdp_policies.qubo import DispatchProblem, make_solver, solve

ANNEALERS = {"sqa": {}, "neal": {"reads": 3, "sweeps": 100}, "pimc": {"reads": 2, "sweeps": 30}}


@pytest.mark.parametrize("formulation", ["dynamic", "pickup", "vrp"])
@pytest.mark.parametrize("solver", ANNEALERS)
def test_annealers_are_seeded_valid_and_never_beat_exact(solver, formulation):
    for problem in sample_problems(formulation, "paper-high", 3):
        for start in (None, paper_start(problem, None)):
            one, again, other = (
                solve(problem, solver, seed=seed, start=start, **ANNEALERS[solver]) for seed in (1, 1, 2)
            )
            assert one.plan.tolist() == again.plan.tolist()
            assert min(one.energy, other.energy) >= solve(problem).energy - 1e-9
            assert one.energy == problem.energy(one.plan)
            assert one.repaired or one.raw_energy == pytest.approx(one.energy)


@pytest.mark.parametrize(
    ("formulation", "scenario"), [("static", "paper"), ("pickup", "paper-high"), ("pickup", "constrained")]
)
def test_sqa_finds_most_optima_and_gurobi_all(formulation, scenario):
    problems = sample_problems(formulation, scenario, 200)
    assert np.mean([solve(p, "sqa").energy - solve(p).energy < 1e-9 for p in problems]) >= 0.78
    for problem in problems[:3]:
        ground = solve(problem, "gurobi", time_limit_s=120)
        assert (ground.repaired, ground.info["optimal"]) == (False, 1)
        assert ground.energy == pytest.approx(solve(problem).energy)


@pytest.mark.parametrize("solver", ANNEALERS)
def test_a_reverse_anneal_begins_at_its_start(solver):
    problem = sample_problems("dynamic", "paper", 1)[0]
    best = solve(problem)
    frozen = {"neal": {"beta_cold": 500}, "pimc": {"beta": 100}, "sqa": {"temperature": 1e-5}}[solver]
    assert solve(problem, solver, start=best.plan, s_min=1, **ANNEALERS[solver], **frozen).energy == pytest.approx(
        best.energy
    )


@pytest.mark.parametrize("solver", ANNEALERS)
def test_the_default_seed_of_0_repeats_too(solver):
    problem = sample_problems("dynamic", "paper", 1)[0]
    assert len({tuple(solve(problem, solver, **ANNEALERS[solver]).read_energies) for _ in range(3)}) == 1


def test_keeping_the_start_never_loses():
    problem = sample_problems("dynamic", "paper", 1)[0]
    best = solve(problem)
    hot = {"reads": 1, "sweeps": 20, "s_min": 0, "beta_hot": 0.1, "beta_cold": 0.2}
    assert solve(problem, "neal", start=best.plan, **hot).energy > best.energy
    assert solve(problem, "neal", start=best.plan, keep_start=True, **hot).energy == best.energy


def test_the_starts_by_hand():
    problem = DispatchProblem([[1, 9], [2, 8], [3, 4]], [[7], [5], [6]], tau=[0.2, 0.9])
    assert paper_start(problem, None).tolist() == [0, 2, 1]
    assert previous_start(problem, np.array([1, -1, 0])).tolist() == [1, 2, 0]


def test_a_broken_sample_is_repaired_and_keeps_its_raw_energy():
    problem = DispatchProblem(np.ones((6, 1)), np.ones((6, 1)), tau=[0.0], b1=3)
    solution = solve(problem, dimod.ExactSolver())
    assert (solution.repaired, sorted(solution.targets)) == (True, [0] * 5 + [1])
    assert (solution.raw_energy, solution.energy) == pytest.approx((5.1, 75.6))


def test_gurobi_is_silent_and_names_its_limit(capfd):
    with pytest.raises(InputError, match=r"200.*exact, sqa"):
        solve(DispatchProblem(np.ones((15, 15)), [], np.ones(15)), "gurobi")
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("capacity", [None, 5])
def test_parts_fit_their_solver_and_come_near_the_optimum(capacity):
    world = load_scenario("paper", n_vehicles=50, request_interval_s=6, station_capacity=capacity)
    problem = sample_problems("dynamic", world, 6)[-1]
    sizes = []

    class Counting:
        def minimise(self, part, start, seed):
            sizes.append(len(part.variables))
            return make_solver("exact").minimise(part, start, seed)

    unsolved = problem.energy(problem.decode(np.zeros(len(problem.variables)))[0])
    split = solve(problem, Counting(), max_variables=120).energy
    best = solve(problem).energy
    assert max(sizes) <= 120 < len(problem.variables)
    assert -1e-9 <= split - best < 0.2 * (unsolved - best)


@pytest.mark.parametrize(
    ("solver", "options", "cause"),
    [
        ("sqaa", {}, "Did you mean 'sqa'"),
        ("sqa", {"sweep": 1}, "Did you mean 'sweeps'"),
        ("neal", {"s_min": 2}, "s_min"),
        (3, {}, "dimod sampler"),
        ("sqa", {"start": [5]}, "allowed target"),
    ],
)
def test_a_bad_solver_names_its_cause(solver, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(DispatchProblem([[1]], [], [1]), solver, **options)
